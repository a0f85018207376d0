"""A fitted model: the codebook, the result that holds one, and its file."""
