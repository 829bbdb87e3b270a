"""The PyMC models, and their priors."""
