"""A finished fit: its result, its labels for new rows, and its file."""
