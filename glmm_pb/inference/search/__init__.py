"""The search for the likelihood's maxima."""
