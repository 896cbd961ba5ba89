"""The parts of the reports, one topic to a file."""
