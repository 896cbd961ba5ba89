"""Estimators from other libraries, as subcal's learners and predictors."""
