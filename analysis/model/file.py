"""Writing model.json: plain data in a versioned format, described in docs/formats.md."""

import json
from dataclasses import asdict
from typing import Any

from analysis.base.disk import PathLike, write_text

FORMAT, FORMAT_VERSION = "subcal-model", 2
# What version 2 added, with the values that a file of version 1 implies.
ADDED_IN_2: dict[str, Any] = {
    "ridge": None,
    "curves": None,
    "varying": [],
    "covariate_scales": None,
    "steps": None,
    "design": {},
    "moments": {},
    "imputation": None,
}
_PLAIN_FIELDS = (
    *("link", "censoring", "interval", "std_errors", "smoothing", "term_smoothing", "term_edf", "edf"),
    *("log_likelihood", "recalibration", "warnings", "censoring_survival", "covariance", "ridge", "curves"),
)


def write_model(model: Any, path: PathLike) -> None:
    form, learning = model.baseline_form, asdict(model.learning)
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "formula": model.formula,
        "horizon": model.horizon,
        "encodings": {
            text: {"levels": encoding.levels, "moments": encoding.moments, "shape": encoding.shape}
            for text, encoding in model.design.encodings.items()
        },
        "columns": [asdict(column) for column in model.design.columns],
        "varying": [asdict(column) for column in model.design.varying],
        "imputation": asdict(model.design.imputation) if model.design.imputation else None,
        "coefficients": model.parameters[form.size :],
        "baseline": {
            "kind": form.name,
            "coefficients": model.parameters[: form.size],
            "empty_periods": form.empty,
            "certain_periods": form.certain,
        },
        "learning": {name: value for name, value in learning.items() if name not in ADDED_IN_2},
        **{name: value for name, value in learning.items() if name in ADDED_IN_2},
        **{name: getattr(model, name) for name in _PLAIN_FIELDS},
    }
    if model.learning.steps is None:
        # It was read from version 1, so earlier releases can go on reading it.
        content = {name: value for name, value in content.items() if name not in ADDED_IN_2} | {"format_version": 1}
    write_text(path, json.dumps(content, indent=1, allow_nan=False, default=lambda array: array.tolist()) + "\n")
