"""Calibration of discrete-time subdistribution hazard models, after Berger & Schmid (arXiv 2001.11240).

The public names are listed in __init__.pyi, and described in docs/api.md. Of the submodules, only what the notebooks
import is public.
"""

import lazy_loader

from analysis import released

released.install()

# Each name is imported on first use, so that `subcal --help` need not wait for pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
