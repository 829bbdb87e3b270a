"""Compiled numerical code: arrays in, arrays out, and no knowledge of PyMC."""
