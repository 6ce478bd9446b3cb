"""Dividing a wide table into groups of related columns, and blending their forests."""
