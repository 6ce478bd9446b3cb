"""A table as it is read from any file: its chunks of rows, its header and its notation."""
