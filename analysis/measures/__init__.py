"""Measures and checks. Each takes predictions and weights."""
