"""Reports of one outcome, and of a whole review."""
