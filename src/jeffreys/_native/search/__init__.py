"""Kernels that find nearest centres. docs/internals/search.md derives their margins."""
