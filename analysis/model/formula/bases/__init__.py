"""The functions of a formula that turn one number into several columns."""

from analysis.model.formula.bases.basis import Basis
from analysis.model.formula.bases.natural import NaturalSpline, RestrictedCubicSpline
from analysis.model.formula.bases.polynomial import Polynomial
from analysis.model.formula.bases.regression import BSplines, CubicRegressionSpline
from analysis.model.formula.bases.smooth import Smooth

BASES: dict[str, type[Basis]] = {
    "s": Smooth,
    "ns": NaturalSpline,
    "rcs": RestrictedCubicSpline,
    "bs": BSplines,
    "cr": CubicRegressionSpline,
    "poly": Polynomial,
}
