"""Columns derived from dates: their distances from each other, and weekday, hour and month."""
