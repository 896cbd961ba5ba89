"""Reading a saved cause-specific model, which holds one model file's content for each cause."""

from collections.abc import Callable

from analysis.model.cause_specific.fitted import FORMAT, FORMAT_VERSION, CauseSpecificModel
from analysis.model.fitted import Model
from analysis.model.stored import Stored

__all__ = ["FORMAT", "FORMAT_VERSION", "model_from"]


def model_from(stored: Stored, read_part: Callable[[Stored], Model]) -> CauseSpecificModel:
    """The inverse of `CauseSpecificModel.content`. `read_part` reads one cause's regression."""
    causes = tuple(str(cause) for cause in stored.content["causes"])
    parts = stored.part("regressions")
    if len(set(causes)) < len(causes) or causes[0] not in parts.content or not set(parts.content) <= set(causes):
        raise ValueError("its regressions do not match its causes")
    regressions = {cause: read_part(parts.part(cause)) for cause in causes if cause in parts.content}

    model = CauseSpecificModel(causes, regressions, [str(warning) for warning in stored.content["warnings"]])
    for regression in regressions.values():
        if (regression.horizon, regression.clock) != (model.horizon, model.clock):
            raise ValueError("its causes differ in their periods")
        if regression.formula not in (model.formula, "1"):
            raise ValueError("its causes differ in their formulas")
    return model
