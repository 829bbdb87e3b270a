"""The public functions and their results: the only layer that both computes and shows."""
