"""A grid to a table: its header, and what its cells and words are."""
