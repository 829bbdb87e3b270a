"""The report: one outline, laid out as HTML or as Word."""
