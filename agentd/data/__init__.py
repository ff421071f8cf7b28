"""Tables in, shards out."""
