"""Plots. Matplotlib is slow to import, so callers load these on first use."""
