"""Writes systemd bundles and Compose testbeds."""
