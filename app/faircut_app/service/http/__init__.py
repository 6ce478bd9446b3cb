"""What every route needs of HTTP: bodies read within limits, JSON, and refusals."""
