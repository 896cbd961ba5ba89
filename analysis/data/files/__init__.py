"""Any supported file as a table of typed columns."""
