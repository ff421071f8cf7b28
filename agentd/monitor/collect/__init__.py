"""Asking the nodes, and what is kept of their answers: samples, recordings and the result."""
