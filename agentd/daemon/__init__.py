"""The real host of a node: sockets, keys, files, signals and systemd."""
