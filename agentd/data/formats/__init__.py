"""The forms that a data file may have."""
