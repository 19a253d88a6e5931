"""Additive IT2-FNN: fuzzy rules whose points add up to the log-odds."""
