"""Missing covariates: whether they depend on the outcome, and their multiple imputation."""
