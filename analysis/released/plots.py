"""`analysis.report.plots` of release 0.1."""

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from analysis.plots.labels import sentence  # noqa: F401
from analysis.plots.panels import *  # noqa: F403
from analysis.plots.panels import report_style
from analysis.report.figures import WIDTH, grid


def use_style() -> None:
    matplotlib.rcParams.update(report_style())


def panels(
    columns: int = 1, rows: int = 1, height: float = 3.0, width: float = WIDTH, **sharing: bool
) -> tuple[Figure, np.ndarray]:
    use_style()
    figure, axes = grid(columns * rows, columns, height, width, **sharing)
    return figure, np.array(axes)


def wrapped_panels(count: int, height: float = 2.6, across: int = 3) -> tuple[Figure, np.ndarray]:
    use_style()
    figure, axes = grid(count, across, height, WIDTH if count > 1 else WIDTH / 1.7)
    return figure, np.array(axes)
