"""Stored bytes: the envelope, the table of kinds, items and Rice coding."""
