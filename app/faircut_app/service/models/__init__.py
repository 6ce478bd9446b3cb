"""The models: `snapshots` verifies one copy of each file, and each worker's `registry` maps it."""
