"""Growing the trees, and fitting the factor model of each node."""
