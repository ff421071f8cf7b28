"""Warnings of data that can be fitted, and may well give a wrong model.

Nothing here changes a value. Each warning names the cause, and the key that settles it.
"""
