"""Restricted iterations, in which a row tries only the centres near its own. They are not exact."""
