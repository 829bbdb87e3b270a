"""Draws from a grid, a sampler or a fit, and their one route to ArviZ and to files."""
