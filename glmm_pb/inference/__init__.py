"""Estimates, intervals and posteriors from the models."""
