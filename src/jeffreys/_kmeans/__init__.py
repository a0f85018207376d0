"""k-means. To read it, start with `kmeans` in fit.py."""
