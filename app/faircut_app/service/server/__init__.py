"""One worker's way from a socket to a route."""
