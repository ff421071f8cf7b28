"""The virtual host of a node: a clock, links and disks that fail on a seed."""
