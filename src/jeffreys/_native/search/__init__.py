"""Kernels that find nearest centers. docs/internals/search.md derives their margins."""
