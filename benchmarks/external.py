"""Moved to scripts/measure_external.py."""

from scripts.measure_external import FORMULA, HORIZON, as_steps, centres, draw, imputation, read, with_gaps

__all__ = ["FORMULA", "HORIZON", "as_steps", "centres", "draw", "imputation", "read", "with_gaps"]
