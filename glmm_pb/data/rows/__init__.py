"""Rows to studies: filters, arms, repeats and checks."""
