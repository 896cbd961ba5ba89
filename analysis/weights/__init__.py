"""Who counts how much in which period. The only room that knows the censoring curve G."""
