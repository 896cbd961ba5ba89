"""Figures, wording and rendering: what the notebooks use to show their results."""
