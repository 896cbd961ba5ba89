"""Where the notebooks and the example data are, in a wheel or in a checkout."""

from functools import cache
from pathlib import Path

from analysis.base.disk import checksum

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

NOTEBOOKS = _ROOT / "notebooks"
DATA = _ROOT / "data"

# By name, because a checkout's folders may also hold a user's notebooks and patients. pyproject.toml has the same list.
SHIPPED_NOTEBOOKS = (
    "00_icu_study",
    "01_calibration_report",
    "02_external_validation",
    "03_simulation",
    "04_person_periods",
    "05_fitting",
    "06_reading_calibration",
    "07_mending",
    "08_comparing_models",
)
SYNTHETIC_COHORTS = ("synthetic_external.csv", "synthetic_icu.csv")
SHIPPED_DATA = (
    "README.md",
    "score2.yaml",
    "sir3.yaml",
    "synthetic_external.yaml",
    "synthetic_icu.yaml",
    *SYNTHETIC_COHORTS,
)


@cache
def synthetic_checksums() -> frozenset[str]:
    """Of the shipped cohorts, so that a copy under any name is still called synthetic."""
    return frozenset(checksum(DATA / name) for name in SYNTHETIC_COHORTS)
