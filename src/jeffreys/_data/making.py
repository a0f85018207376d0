"""Make a block of the right kind, from a matrix or from other blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jeffreys._data.arrays import checked_array
from jeffreys._data.block import RowBlock, joined_steps
from jeffreys._data.containers import is_sparse
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import RAW
from jeffreys._data.sparse import SparseBlock


def block_of(matrix: Any, name: str, start: int = 0) -> RowBlock:
    """Return a matrix in memory as rows. Dense values are checked by the first pass."""
    if is_sparse(matrix):
        return SparseBlock.from_matrix(matrix, name, start)
    rows = DenseBlock(checked_array(matrix, name, "bin", (start, 0)), RAW, name)
    rows.start = start
    return rows


def stacked(pieces: Sequence[RowBlock]) -> RowBlock:
    """Return checked and prepared blocks as one, with their weights."""
    first = pieces[0]
    whole: RowBlock
    if any(isinstance(piece, SparseBlock) for piece in pieces):
        whole = SparseBlock.stack(pieces)
        whole.dtype = first.dtype
    else:
        whole = DenseBlock(np.vstack([piece.raw() for piece in pieces]), joined_steps(pieces), "X")
    if first.weights is not None:
        whole.weights = np.hstack([np.asarray(piece.weights) for piece in pieces])
    return whole
