"""Losses, penalties and methods. Arrays in, arrays out."""
