"""95% confidence intervals that several measures share."""

from typing import Any

import numpy as np

from analysis.model.fitted import Z


def wilson(proportion: Any, size: Any) -> tuple[Any, Any]:
    """Wilson's score interval, which stays informative when there are no events."""
    shrink = Z**2 / size
    centre = (proportion + shrink / 2) / (1 + shrink)
    margin = np.sqrt(shrink * np.maximum(proportion * (1 - proportion), 0) + shrink**2 / 4) / (1 + shrink)
    return np.clip(centre - margin, 0, proportion), np.clip(centre + margin, proportion, 1)


def wald(name: str, value: float, error: float, scale: str = "linear") -> dict[str, float]:
    """A measure's four columns, with the interval formed on the linear, log or logit scale."""
    value, ends = np.float64(value), np.array([-Z, Z]) * error
    with np.errstate(all="ignore"):
        if scale == "log":
            lower, upper = value * np.exp(ends / value)
        elif scale == "logit":
            lower, upper = 1 / (1 + (1 - value) / value * np.exp(-ends / (value * (1 - value))))
        else:
            lower, upper = value + ends
    return {name: value, f"{name}_std_error": error, f"{name}_lower": lower, f"{name}_upper": upper}
