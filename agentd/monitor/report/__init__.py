"""Recorded runs as plots, in a picture or a page."""
