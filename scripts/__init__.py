"""Chores of the project, and simulations that measure subcal against a known truth."""
