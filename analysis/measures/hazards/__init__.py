"""Measures of the predicted hazards, over all person-periods."""
