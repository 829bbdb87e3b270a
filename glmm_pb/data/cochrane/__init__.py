"""Cochrane reviews, with their analyses and subgroups."""
