"""Checked access to a JSON object, which may hold anything."""

from typing import Any, Self

import numpy as np

from analysis.base.errors import require_choice, require_count


class Stored:
    """A missing key raises a KeyError, and a value of the wrong kind a ValueError or a TypeError."""

    def __init__(self, content: object) -> None:
        if not isinstance(content, dict):
            raise TypeError("a part of it is not a mapping")
        self.content: dict[str, Any] = content

    def part(self, key: str) -> Self:
        return type(self)(self.content[key])

    def parts(self, key: str) -> list[Self]:
        return [type(self)(item) for item in self.content[key]]

    def has(self, key: str) -> bool:
        """Whether the key's value is other than null."""
        return self.content[key] is not None

    def text(self, key: str) -> str:
        return str(self.content[key])

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        require_choice(key, self.content[key], choices)
        return self.text(key)

    def count(self, key: str, least: int = 0, most: int | None = None) -> int:
        return require_count(key, self.content[key], least, most)

    def counts(self, key: str, least: int, most: int) -> list[int]:
        return [require_count(key, value, least, most) for value in self.content[key]]

    def array(self, key: str, *shape: int) -> np.ndarray:
        values = np.array(self.content[key], dtype=float)
        if values.shape != shape or not np.isfinite(values).all():
            expected = f"{' x '.join(map(str, shape))} finite numbers" if shape else "one finite number"
            raise ValueError(f"{key} should be {expected}")
        return values

    def optional_array(self, key: str, *shape: int) -> np.ndarray | None:
        return self.array(key, *shape) if self.has(key) else None

    def number(self, key: str) -> float:
        return float(self.array(key))

    def optional_number(self, key: str) -> float | None:
        return self.number(key) if self.has(key) else None
