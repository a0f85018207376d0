"""The centers that a run starts from."""
