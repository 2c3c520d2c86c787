"""Finished runs: their directories, intervals, plots and reports."""
