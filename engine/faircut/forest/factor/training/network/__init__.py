"""Training the corrector: its network, and its shrinkage towards the mean."""
