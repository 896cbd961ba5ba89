"""Whether individual risks are right: their total error, and a search for the faults that explain it."""
