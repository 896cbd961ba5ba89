"""Figures: a result in, matplotlib axes out."""
