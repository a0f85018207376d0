"""The sums of rows from which centroids follow, and the solver that takes them there."""
