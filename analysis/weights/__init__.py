"""Who counts how much in which period, and the variance that follows. The only room that knows the censoring curve G.

G(t) is the chance of being still uncensored after time t. Time is counted in periods: period t is (t - 1, t].
"""
