"""How numbers, booleans, dates and durations are spelled, whatever column they stand in."""
