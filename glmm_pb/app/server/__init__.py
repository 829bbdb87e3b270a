"""The server, and what keeps others away from it."""
