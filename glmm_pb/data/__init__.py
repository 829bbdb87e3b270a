"""Studies, the readers that make them, and the example data."""
