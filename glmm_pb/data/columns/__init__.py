"""Which column plays which role, and what to say when that is in doubt."""
