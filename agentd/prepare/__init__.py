"""Prepares a network: splits tables, reads graphs, checks data and writes the demo."""
