"""The reference for search.pyx. Of its routes, only the exhaustive one has a twin."""

from jeffreys._reference.dense_search import DenseTable
from jeffreys._reference.sparse_search import InvertedIndex, SparseTable

__all__ = ["DenseTable", "InvertedIndex", "SparseTable"]
