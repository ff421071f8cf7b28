"""Writes what a deployment needs: shards, keys, Compose testbeds and systemd bundles."""
