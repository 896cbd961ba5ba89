"""Risk equations as papers print them, and updates of risks on the cloglog scale."""
