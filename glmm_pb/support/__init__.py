"""Helpers that know nothing of meta-analysis."""
