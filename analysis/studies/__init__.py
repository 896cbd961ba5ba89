"""Validation, the one resampling loop, and what is built on it."""
