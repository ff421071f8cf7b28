"""`kind: columns`: the stop test, which needs only sums of one number per row."""
