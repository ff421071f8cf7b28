"""Where a node's data comes from."""
