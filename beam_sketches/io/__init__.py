"""Users' files, as Arrow tables and baskets."""
