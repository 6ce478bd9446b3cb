"""Records that are later than training: which time they are filled at, and how surely."""
