"""Watching a network from outside. The monitor only asks: it holds no data and steers nothing."""
