"""Filling a table that is read from a file, one chunk of rows at a time."""
