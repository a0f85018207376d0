"""Divergences between all pairs of rows, and nearest neighbours."""

# Format-1 pickles name these two by this path.
from jeffreys._neighbors.pairwise import pairwise_divergences
from jeffreys._neighbors.queries import nearest

__all__ = ["nearest", "pairwise_divergences"]
