"""Words, tables, plots and the report. These show results and compute none."""
