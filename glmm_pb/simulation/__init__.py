"""Simulated meta-analyses with selective publication, and experiments on them."""
