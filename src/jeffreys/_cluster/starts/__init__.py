"""Where the runs of k-means start: a module for each kind of start, and `choice` among them."""
