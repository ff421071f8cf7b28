"""Linear algebra on a shard's matrix and on small dense ones."""
