"""The service's processes: one supervisor, and a worker for each core."""
