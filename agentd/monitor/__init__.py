"""Collects the nodes' reports: live view, recordings, metrics and plots."""
