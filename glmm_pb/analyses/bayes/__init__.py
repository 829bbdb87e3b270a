"""The averaged answer, and NUTS."""
