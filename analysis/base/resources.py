"""Where the notebooks and the example data are, in a wheel or in a checkout."""

from functools import cache
from pathlib import Path

from analysis.base.disk import checksum

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent

NOTEBOOKS = _ROOT / "notebooks"
DATA = _ROOT / "data"


@cache
def synthetic_checksums() -> frozenset[str]:
    """Of the shipped cohorts, so that a copy under any name is still called synthetic."""
    return frozenset(map(checksum, DATA.glob("synthetic_*.csv")))
