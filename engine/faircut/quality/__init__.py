"""Measuring a model: in training, on a new table, and on live records."""
