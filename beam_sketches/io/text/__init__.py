"""The machinery for CSV and JSON Lines."""
