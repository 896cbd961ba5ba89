"""Writing model.json: plain data in a versioned format, described in docs/formats.md."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from analysis.base.disk import PathLike, write_text
from analysis.model.formula.bases.knots import BOUNDARY
from analysis.model.formula.encoding import Encoding

if TYPE_CHECKING:
    from analysis.model.fitted import Model

FORMAT = "subcal-model"
FORMAT_VERSION = 3

# The keys that each version added, with the values that an earlier file implies.
ADDED_IN: dict[int, dict[str, object]] = {
    2: {
        "ridge": None,
        "curves": None,
        "varying": [],
        "covariate_scales": None,
        "steps": None,
        "design": {},
        "moments": {},
        "imputation": None,
    },
    3: {"time_unit": None, "parameter_df": None, "clusters": None, "imputations": None},
}


def write_model(model: "Model", path: PathLike) -> None:
    write_json(model_content(model), path)


def write_json(content: dict[str, object], path: PathLike) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False, default=np.ndarray.tolist) + "\n")


def model_content(model: "Model") -> dict[str, object]:
    """What the file holds, in the oldest version that can hold it, so that earlier releases go on reading it."""
    version = _oldest_version(model)
    content = {"format": FORMAT, "format_version": version, **_form(model), **_estimates(model), **_learning(model)}
    for later in range(version + 1, FORMAT_VERSION + 1):
        for key in ADDED_IN[later]:
            del content[key]
    return content


def _oldest_version(model: "Model") -> int:
    has_new_keys = model.time_unit or model.imputations or model.parameter_df is not None
    if has_new_keys or not all(map(_is_in_version_2, model.design.encodings.values())):
        return 3
    # Only a model that was read from version 1 lacks steps.
    return 1 if model.learning.steps is None else 2


def _is_in_version_2(encoding: Encoding) -> bool:
    """Version 2 has no ns(), no rcs(), no chosen knots, and no scale for a long-tailed value."""
    factor = encoding.factor
    has_chosen_knots = "knots" in factor.options or BOUNDARY in factor.options
    has_scale = encoding.pieces is not None and encoding.pieces.scale is not None
    return not (factor.basis in ("ns", "rcs") or has_chosen_knots or has_scale)


def _form(model: "Model") -> dict[str, object]:
    design = model.design
    encodings = {
        text: {"levels": encoding.levels, "moments": encoding.moments, "shape": encoding.shape}
        for text, encoding in design.encodings.items()
    }
    return {
        "formula": model.formula,
        "link": model.link,
        "horizon": model.horizon,
        "interval": model.interval,
        "time_unit": model.time_unit,
        "encodings": encodings,
        "columns": [asdict(column) for column in design.columns],
        "varying": [asdict(column) for column in design.varying],
        "curves": model.curves,
        "imputation": asdict(design.imputation) if design.imputation else None,
    }


def _estimates(model: "Model") -> dict[str, object]:
    baseline = model.baseline_form
    # It changes no estimate and no prediction, so a release that does not know it can ignore it.
    bias = {} if model.baseline_bias is None else {"baseline_bias": model.baseline_bias}
    return {
        **bias,
        "coefficients": model.parameters[baseline.size :],
        "baseline": {
            "kind": baseline.name,
            "coefficients": model.parameters[: baseline.size],
            "empty_periods": baseline.empty,
            "certain_periods": baseline.certain,
        },
        "recalibration": model.recalibration,
        "smoothing": model.smoothing,
        "term_smoothing": model.term_smoothing,
        "ridge": model.ridge,
        "edf": model.edf,
        "term_edf": model.term_edf,
        "log_likelihood": model.log_likelihood,
        "warnings": model.warnings,
        "std_errors": model.std_errors,
        "parameter_df": model.parameter_df,
        "clusters": model.clusters,
        "imputations": model.imputations,
        "covariance": model.covariance,
    }


def _learning(model: "Model") -> dict[str, object]:
    sample = model.learning
    return {
        "censoring": model.censoring,
        "censoring_survival": model.censoring_survival,
        "learning": {
            "patients": sample.patients,
            "excluded": sample.excluded,
            "events": sample.events,
            "competing": sample.competing,
            "censoring_risk_sets": sample.censoring_risk_sets,
            "incidence": sample.incidence,
            "covariate_means": sample.covariate_means,
            "synthetic": sample.synthetic,
        },
        "covariate_scales": sample.covariate_scales,
        "steps": sample.steps,
        "design": sample.design,
        "moments": sample.moments,
    }
