"""Reading model.json, which may be of any released version and may hold anything."""

import json
from typing import Any

import numpy as np

from analysis.base.disk import PathLike, existing_file, read_text
from analysis.base.errors import InputError, require_choice, require_count
from analysis.base.limits import MAX_HORIZON, MAX_MODEL_BYTES
from analysis.model.file import ADDED_IN_2, FORMAT, FORMAT_VERSION
from analysis.model.fitted import LearningSample, Model
from analysis.model.formula.design import Column, Design
from analysis.model.formula.encoding import Encoding
from analysis.model.formula.imputation import Imputation
from analysis.model.formula.splines import varying_basis
from analysis.model.formula.terms import formula_columns, parse_formula, varying_factors
from analysis.model.options import PEER_ENGINES
from analysis.model.solver.baseline import Baseline, DiscreteBaseline, SplineBaseline
from analysis.model.solver.links import LINKS
from analysis.weights.censoring import METHODS


def load_model(path: PathLike) -> Model:
    """Read a saved model. The file is data: nothing in it is run.

    Parameters
    ----------
    path : str or path
        A model.json of this or any earlier release.

    Returns
    -------
    Model
    """
    file = existing_file(path, MAX_MODEL_BYTES)
    mend = "Use a file that subcal wrote, unchanged."
    try:
        content = json.loads(read_text(file)[0], parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not a model file in JSON ({error}). {mend}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{file.name} is not a subcal model. {mend}")
    if content.get("format_version") == 1:
        content |= ADDED_IN_2
    elif content.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{file.name} has format version {content.get('format_version')!r}; this release reads versions "
            f"up to {FORMAT_VERSION}. Upgrade subcal."
        )
    try:
        return _model(content)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file.name} is damaged: {cause}. {mend}") from None


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")


def _array(content: dict[str, Any], name: str, *shape: int) -> np.ndarray:
    values = np.array(content[name], dtype=float)
    if values.shape != shape or not np.isfinite(values).all():
        raise ValueError(f"{name} should be {' x '.join(map(str, shape)) or 'one'} finite numbers")
    return values


def _optional(content: dict[str, Any], name: str, *shape: int) -> np.ndarray | None:
    return None if content[name] is None else _array(content, name, *shape)


def _design(content: dict[str, Any]) -> Design:
    timed = varying_factors(content["formula"])
    factors = {factor.text: factor for term in (*parse_formula(content["formula"]), timed) for factor in term}
    encodings = {text: Encoding.restore(factor, **content["encodings"][text]) for text, factor in factors.items()}
    columns, varying = (
        [Column(str(c["name"]), str(c["term"]), tuple((text, at) for text, at in c["parts"])) for c in content[kind]]
        for kind in ("columns", "varying")
    )
    parts = [part for column in columns + varying for part in column.parts]
    if {text for text, _ in parts} != set(encodings) or bool(varying) != bool(timed):
        raise ValueError("its columns do not match its formula")
    widths = {text: encoding.width for text, encoding in encodings.items()}
    for text, position in parts:
        require_count(f"a part of {text}", position + 1, 1, widths[text])
    imputation = None
    if (stored := content["imputation"]) is not None:
        size = sum(widths.values())
        means, covariance = _array(stored, "means", size), _array(stored, "covariance", size, size)
        imputation = Imputation(means, covariance, _array(stored, "ridge", size))
        np.linalg.cholesky(covariance + np.diag(imputation.ridge))  # Raises a ValueError if it is no covariance.
    return Design(content["formula"], encodings, columns, varying, imputation)


def _moments(content: dict[str, Any], design: Design) -> dict[str, list[float]]:
    if content["format_version"] > 1:
        stored = content["moments"]
        return {name: _array(stored, name, 2).tolist() for name in formula_columns(design.formula) if name in stored}
    # Version 1 knows the mean of a plain term, and of the straight line that is the first column of s().
    moments = {}
    for text, encoding in design.encodings.items():
        name, is_line = encoding.factor.tree, encoding.factor.basis in (None, "s") and not encoding.levels
        if is_line and isinstance(name, str) and text in design.terms:
            at_0, at_1 = encoding.expand(np.arange(2.0))[0]
            mean = content["learning"]["covariate_means"][design.terms[text][0]]
            moments[name] = [(mean - at_0) / (at_1 - at_0), np.nan]
    return moments


def _baseline(content: dict[str, Any], horizon: int) -> Baseline:
    require_choice("the baseline", content["kind"], PEER_ENGINES)
    if content["kind"] == "pspline":
        return SplineBaseline(horizon)
    empty, certain = (
        [require_count(name, period, 1, horizon) for period in content[name]]
        for name in ("empty_periods", "certain_periods")
    )
    return DiscreteBaseline(horizon, empty, certain)


def _model(content: dict[str, Any]) -> Model:
    horizon = require_count("horizon", content["horizon"], 1, MAX_HORIZON)
    require_choice("link", content["link"], LINKS)
    require_choice("censoring", content["censoring"], METHODS)
    design, form = _design(content), _baseline(content["baseline"], horizon)
    curves = _array(content, "curves", *varying_basis(horizon).shape) if design.varying else None
    columns, learning = len(design.columns) + len(design.varying), content["learning"]
    coefficients = len(design.columns) + (0 if curves is None else len(design.varying) * curves.shape[1])
    penalised = [*design.smooths, *design.varying_terms]
    survival = _array(content, "censoring_survival", horizon)
    if survival[0] != 1 or survival[-1] < 0 or np.any(np.diff(survival) > 0):
        raise ValueError("censoring_survival should fall from 1 towards 0")
    recalibration = None if content["recalibration"] is None else _array(content, "recalibration", 2).tolist()
    return Model(
        design=design,
        baseline_form=form,
        link=content["link"],
        parameters=np.concatenate(
            [_array(content["baseline"], "coefficients", form.size), _array(content, "coefficients", coefficients)]
        ),
        covariance=_array(content, "covariance", form.size + coefficients, form.size + coefficients),
        std_errors=str(content["std_errors"]),
        smoothing=None if content["smoothing"] is None else float(content["smoothing"]),
        term_smoothing={text: float(content["term_smoothing"][text]) for text in penalised},
        term_edf={text: float(content["term_edf"][text]) for text in penalised},
        edf=float(content["edf"]),
        log_likelihood=float(content["log_likelihood"]),
        censoring=content["censoring"],
        censoring_survival=survival,
        interval=None if content["interval"] is None else float(content["interval"]),
        learning=LearningSample(
            patients=require_count("patients", learning["patients"]),
            **{name: require_count(name, learning[name], 0) for name in ("excluded", "events", "competing")},
            censoring_risk_sets=_array(learning, "censoring_risk_sets", 2, horizon - 1),
            incidence=_array(learning, "incidence", horizon),
            covariate_means=_array(learning, "covariate_means", columns),
            synthetic=bool(learning["synthetic"]),
            covariate_scales=_optional(content, "covariate_scales", columns),
            steps=_optional(content, "steps", columns),
            design=dict(content["design"]),
            moments=_moments(content, design),
        ),
        warnings=[str(warning) for warning in content["warnings"]],
        recalibration=None if recalibration is None else (recalibration[0], recalibration[1]),
        ridge=None if content["ridge"] is None else float(_array(content, "ridge")),
        curves=curves,
    )
