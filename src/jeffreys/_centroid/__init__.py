"""Centroids: accumulate the rows (group_sums.py), then solve (solve.py)."""

# Format-1 pickles name the two functions here.
from jeffreys._centroid.functions import frequency_centroid, positive_centroid

__all__ = ["frequency_centroid", "positive_centroid"]
