"""Checking predictions against what happened."""
