"""Simulations and real data, on which the truth is known."""
