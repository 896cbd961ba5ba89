"""What all jobs share: the ICU cohort's parameters, a folder to work in, and the table that they print."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml

from analysis.base.resources import DATA
from benchmarks.measure import Measured, best_in_turns

# Every release reads these keys of a parameter file, so that all can be timed on the same study.
_COMMON_KEYS = ("time", "event", "event_of_interest", "formula", "subgroups", "labels")
_COLUMNS = ("Work", "Time and memory", "Beside", "Its time and memory", "Ratio", "Note")


def _print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def print_header() -> None:
    _print_row(_COLUMNS)
    _print_row(["---"] * len(_COLUMNS))


@dataclass
class Bench:
    """`sir3` is the real cohort's file, and `release` the command of an earlier subcal.

    A `small` run only shows that the jobs work: its sizes are a hundredth, and its figures mean nothing.
    """

    folder: Path
    sir3: Path | None = None
    release: Path | None = None
    small: bool = False
    disagreements: list[str] = field(default_factory=list)

    def icu_parameters(self, data: Path | None = None) -> Path:
        """Write the parameter file of the ICU study, and return its path. `data` replaces the cohort's own file."""
        example = DATA / ("sir3.yaml" if self.sir3 else "synthetic_icu.yaml")
        values = yaml.safe_load(example.read_text(encoding="utf-8"))
        study = {key: values[key] for key in _COMMON_KEYS if key in values}
        study |= {"format_version": 1, "horizon": 60, "times": [7, 14, 30]}
        study["data"] = str(data or self.sir3 or DATA / "synthetic_icu.csv")
        if self.small:
            study |= {"splits": 2, "resamples": 5}
        file = self.folder / "icu.yaml"
        file.write_text(yaml.safe_dump(study), encoding="utf-8")
        return file

    def patients(self, full_size: int) -> int:
        return max(full_size // 100, 500) if self.small else full_size

    def in_turns(self, *contenders: Callable[[], Measured], rounds: int = 3) -> list[Measured]:
        return best_in_turns(*contenders, rounds=1 if self.small else rounds)

    def agreement(self, work: str, ours: Sequence[float], theirs: Sequence[float], tolerance: float) -> str:
        """A note of the largest difference. One beyond the tolerance fails the benchmark at its end."""
        gap = np.abs(np.subtract(ours, theirs)).max()
        if not gap <= tolerance:
            self.disagreements.append(f"{work} ({gap:.2g} against a tolerance of {tolerance:g})")
        return f"results differ by at most {gap:.1g}"

    def alone(self, work: str, ours: Measured | str, note: str = "") -> None:
        _print_row([work, ours, "", "", "", note])

    def beside_peer(self, work: str, ours: Measured, peer: str, theirs: Measured, note: str) -> None:
        _print_row([work, ours, peer, theirs, f"{theirs.seconds / ours.seconds:,.1f} times as fast", note])

    def beside_reference(self, work: str, ours: Measured, reference: str, theirs: Measured, note: str = "") -> None:
        _print_row([work, ours, reference, theirs, f"{ours.seconds / theirs.seconds:,.2f} times as long", note])
