"""Measuring a trained model: on a new table, and on live records."""
