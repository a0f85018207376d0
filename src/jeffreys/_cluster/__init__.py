"""k-means: `kmeans` and `minibatch` take rows from a start, through Lloyd's loop, to a model."""
