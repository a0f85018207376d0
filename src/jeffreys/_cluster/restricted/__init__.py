"""Restricted iterations, in which a row tries only the centers near its own. They are not exact."""
