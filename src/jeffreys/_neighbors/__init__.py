"""Divergences between all pairs of rows, and nearest neighbors."""
