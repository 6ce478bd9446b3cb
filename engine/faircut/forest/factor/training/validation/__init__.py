"""Held-out rows, the cells hidden in them, and the scoring of answers for those cells."""
