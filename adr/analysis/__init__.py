"""Evaluation, statistics, plots and the report."""
