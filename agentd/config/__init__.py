"""The topology file, typed and validated, and its graph."""
