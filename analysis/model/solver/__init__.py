"""The penalised likelihood and its maximum.

`likelihood` has the model and its derivatives, which `events` and `event_free` sum. `newton` maximises it at given
penalties, and `smoothing` chooses the penalties.

Throughout, beta holds all coefficients: the baseline's, those of the standardised covariates, and those of the effects
that vary over time. Every penalty is a `ridge`, a vector r that subtracts sum(r * beta**2) / 2.
"""
