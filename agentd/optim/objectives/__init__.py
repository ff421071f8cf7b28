"""Losses, penalties and limits. Each says what it can do."""
