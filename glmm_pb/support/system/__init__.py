"""Files, processes, terminals and the libraries around us."""
