"""File formats. Each turns bytes into a grid, and `sources.FORMATS` declares it."""
