"""The public centroid functions, and the accumulator."""

# Format-1 pickles name these here.
from jeffreys._centroid.functions import frequency_centroid, positive_centroid
from jeffreys._centroid.result import CentroidResult

__all__ = ["CentroidResult", "frequency_centroid", "positive_centroid"]
