"""Inline functions and structures that the kernels share."""
