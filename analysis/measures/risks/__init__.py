"""Measures of the predicted risk by a time."""
