"""A table's profile: its summary, its stored form and its report."""
