"""Newton's method on derivatives that are summed over the network."""
