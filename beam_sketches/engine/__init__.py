"""From rows to keys to sketches: layout, buffering, shuffling and windows."""
