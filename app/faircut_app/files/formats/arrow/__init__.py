"""Parquet and Arrow, whose columns state their types.

They are read and written with pyarrow alone, and a column that is not filled is never converted.
"""
