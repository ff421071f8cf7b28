"""Samples and results for a terminal or a log."""
