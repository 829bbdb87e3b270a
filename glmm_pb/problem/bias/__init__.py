"""The ways in which a review can be biased, their ensembles, and the priors."""
