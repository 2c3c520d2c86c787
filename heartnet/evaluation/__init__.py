"""Metrics, run directories, plots and reports."""
