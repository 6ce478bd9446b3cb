"""The service's metrics. No label comes from a caller."""
