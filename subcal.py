"""`from subcal import analysis` is `import analysis`, except that an analysis.py of your own cannot hide it."""

import sys
from importlib.util import find_spec
from pathlib import Path

__all__ = ["analysis"]


def _is_hidden() -> bool:
    found = find_spec("analysis")
    package = Path(__file__).with_name("analysis") / "__init__.py"
    return found is not None and Path(found.origin or "").resolve() != package.resolve()


if _is_hidden():
    # Jupyter searches the notebook's folder first. It goes last for good, because worker processes inherit this order.
    sys.path.sort(key=lambda folder: Path(folder).resolve() == Path.cwd())

import analysis  # noqa: E402
