"""Posteriors, and draws in the form that ArviZ takes."""
