"""What an item is: Python values, columns, hashing and prepared batches."""
