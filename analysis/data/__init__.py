"""From files to cohorts, and the generators of synthetic cohorts."""
