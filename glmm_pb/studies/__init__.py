"""Checked studies and the kinds of data, which know nothing of files."""
