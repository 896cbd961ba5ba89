"""Whether a model has the right form: a search for faults, each with its size and its mend."""
