"""The reference for search.pyx. Of its exact routes, only the exhaustive one has a twin."""

from jeffreys._reference.bisection import ROW_MULTIPLE, descend, node_losses, pack_rows, split_nodes
from jeffreys._reference.dense_search import DenseTable
from jeffreys._reference.restricted_search import (
    MAX_RIVALS,
    RestrictedTable,
    due_rows,
    sort_by_label,
)
from jeffreys._reference.sparse_search import InvertedIndex, SparseTable

__all__ = [
    "MAX_RIVALS",
    "ROW_MULTIPLE",
    "DenseTable",
    "InvertedIndex",
    "RestrictedTable",
    "SparseTable",
    "descend",
    "due_rows",
    "node_losses",
    "pack_rows",
    "sort_by_label",
    "split_nodes",
]
