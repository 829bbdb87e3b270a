"""Other methods to run beside the main analysis."""
