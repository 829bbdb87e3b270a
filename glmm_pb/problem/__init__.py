"""What is asked of the studies, and the plain records that answer it. Nothing imports PyMC."""
