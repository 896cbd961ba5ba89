"""What subcal raises and warns about."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A problem that the user can mend. The message names the cause and the mend."""

    def _render_traceback_(self) -> list[str]:
        """Jupyter shows this in place of a traceback."""
        return [f"InputError: {self}"]

    def __reduce__(self) -> tuple[object, ...]:
        """Come back from a worker without __init__, whose arguments differ among subclasses."""
        return type(self).__new__, (type(self), *self.args), vars(self)


class SubcalWarning(UserWarning):
    """A result was computed, but there is something to know before trusting it."""


class ColumnWarning(SubcalWarning):
    """A column that nothing has used so far has doubtful values. They are quoted only once it is used."""


def warn_all(messages: Iterable[str], category: type[SubcalWarning] = SubcalWarning) -> None:
    for message in messages:
        warnings.warn(message, category, stacklevel=3)


def listing(values: Iterable[object], most: int = 20) -> str:
    items = [repr(value) if isinstance(value, str) else str(value) for value in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def rows_named(numbers: Iterable[object], most: int = 3) -> str:
    """Such as "rows 5, 9, 12 and 2 more". A message points to patients in this way, and never by their ids."""
    rows = list(numbers)
    return f"{'row' if len(rows) == 1 else 'rows'} {listing(rows, most)}"


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    names = {str(candidate).casefold(): str(candidate) for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(names.values())}." if names else "There are none to choose from."


def require_choice(name: str, value: object, choices: Iterable[str]) -> None:
    if value not in tuple(choices):
        raise InputError(f"{name} cannot be {value!r}. Use one of {listing(choices)}.")


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    """The value as an int, if it is a whole number in range."""
    try:
        count = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        count = None
    is_whole = count is not None and count == value and not isinstance(value, bool)
    if not is_whole or not least <= count <= (most or count):
        span = f"from {least} to {most:,}" if most else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return count
