"""How good a model is, from sums that travel with the termination check."""
