"""The public centroid functions, and the accumulator."""
