"""k-means: seeding, the one Lloyd loop, mini-batches, and the estimators."""
