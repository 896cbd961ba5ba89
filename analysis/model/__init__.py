"""From a cohort to a fitted subdistribution hazard model."""
