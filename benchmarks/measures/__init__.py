"""The measures of accuracy: their tables, how cells are hidden, and the peers."""
