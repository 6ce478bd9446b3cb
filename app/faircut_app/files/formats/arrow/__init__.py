"""Parquet and Arrow, whose columns state their types."""
