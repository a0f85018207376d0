"""Matrices that are not in memory. Those in HDF5 or Zarr are read a window of rows at a time."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from jeffreys._utils.containers import (
    any_array,
    canonical_csr,
    check_dtype,
    checked_array,
    is_dask,
    is_sparse,
)
from jeffreys._utils.floating import result_dtype
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array

WINDOW_BYTES = 2**21  # for the smallest files; larger ones get more, to keep more threads busy
WINDOW_STORED = 2**17  # values of a sparse window, which take about 40 bytes each once prepared
# A large file is read in about this many windows. Memory then stays a small share of the file, and
# the cost of a request is still spread over many rows. Sparse values grow more when prepared, but
# each of their requests costs more too.
DENSE_WINDOWS = 128
CSR_WINDOWS = 64
CSC_WINDOWS = 32  # each of these costs a scan of the whole file, so there are fewer
MAX_WINDOW_GROWTH = 32  # times WINDOW_BYTES. Such a window already has work for every thread
# To keep tall chunks whole, a window may be this many times the smallest, or this share of the
# file. That saves decoding them again, and memory still stays well below the file's size.
TALL_WINDOW_GROWTH = 4
TALL_WINDOW_SHARE = 1 / 16
BAND_GROWTH = 4  # times WINDOW_STORED, in a band of columns, whose raw values take less room
LINE_COST = 2  # in values. A row or column has its own start and summary, even if it is empty


def open_stored(source: Any, name: str) -> Any:
    """Return a StoredMatrix, or the values themselves if they are few or not a matrix."""
    if not getattr(getattr(source, "id", None), "valid", True):
        raise ValueError(f"{name} is in an HDF5 file that has been closed; keep the file open")
    if hasattr(type(source), "to_memory"):
        sparse = StoredSparse(source)
        return sparse if sparse.stored > WINDOW_STORED else source.to_memory()
    if len(source.shape or ()) != 2 or source.dtype.kind == "O":
        return any_array(source[...], name)
    check_dtype(source.dtype, name)
    dense = StoredMatrix(source)
    return dense if dense.shape[0] * dense.row_bytes > WINDOW_BYTES else source[...]


class StoredMatrix:
    """A dense h5py or Zarr array."""

    ndim = 2

    def __init__(self, source: Any) -> None:
        self._source = source
        self.dtype = np.dtype(source.dtype)
        self.shape = int(source.shape[0]), int(source.shape[1])
        self.row_bytes = self.shape[1] * self.dtype.itemsize

    @cached_property
    def _chunk(self) -> tuple[int, int]:
        rows, bins = self._source.chunks or (1, self.shape[1])
        return min(rows, self.shape[0]), min(bins, self.shape[1])

    @cached_property
    def windows(self) -> list[tuple[int, int]]:
        """Spans of rows. A chunk is decoded whole, so they cut none unless memory demands it."""
        n = self.shape[0]
        rows, bins = self._chunk
        file_bytes = n * self.row_bytes
        chunk_bytes = rows * bins * self.dtype.itemsize
        # A band is the whole chunks that come nearest to a small share of the file, within limits.
        wanted_bytes = max(file_bytes // DENSE_WINDOWS, WINDOW_BYTES)
        wanted_bytes = min(wanted_bytes, MAX_WINDOW_GROWTH * WINDOW_BYTES)
        band = rows * max(wanted_bytes // (rows * self.row_bytes), 1)
        # Tall chunks can make a band a large share of the file. It is then cut after all.
        max_bytes = max(
            TALL_WINDOW_GROWTH * WINDOW_BYTES, TALL_WINDOW_SHARE * file_bytes, chunk_bytes
        )
        return [
            (start + first, start + last)
            for start in range(0, n, band)
            for first, last in cut(min(band, n - start), max_bytes / self.row_bytes)
        ]

    def read(self, first: int, last: int) -> Any:
        d = self.shape[1]
        rows, bins = self._chunk
        # Zarr holds every chunk that one request touches, so tall ones are asked for in turn.
        touched = max(rows, last - first) * bins * self.dtype.itemsize
        width = bins * max(WINDOW_BYTES // 2 // touched, 1)
        if width >= d:
            return self._source[first:last]
        out = np.empty((last - first, d), self.dtype)
        for left in range(0, d, width):
            out[:, left : left + width] = self._source[first:last, left : left + width]
        return out


class StoredSparse(StoredMatrix):
    """The CSR or CSC matrix of a backed AnnData."""

    @cached_property
    def _starts(self) -> Array:
        return np.asarray(self._source.group["indptr"][...], np.int64)

    @property
    def stored(self) -> int:
        return int(self._source.group["data"].shape[0])

    @cached_property
    def windows(self) -> list[tuple[int, int]]:
        if self._source.format == "csr":
            return _spans(self._starts, max(WINDOW_STORED, self.stored // CSR_WINDOWS))
        n = self.shape[0]
        lengths = np.zeros(n + 1, np.int64)
        for first, last in cut(self.stored, max(WINDOW_STORED, n)):
            rows = self._source.group["indices"][first:last]
            lengths[1:] += np.bincount(np.clip(rows, 0, n - 1).astype(np.intp), minlength=n)
        return _spans(np.cumsum(lengths), max(WINDOW_STORED, self.stored // CSC_WINDOWS))

    def read(self, first: int, last: int) -> Any:
        if self._source.format == "csr":
            return self._source[first:last]
        from scipy import sparse

        bands = _spans(self._starts, max(BAND_GROWTH * WINDOW_STORED, self.stored // CSC_WINDOWS))
        return sparse.hstack([self._source[:, left:right][first:last] for left, right in bands])


def loaded(values: Any, name: str) -> Any:
    """Return unwrapped values as an array or a sparse matrix."""
    if isinstance(values, StoredMatrix):
        return joined([values.read(*window) for window in values.windows], name, 0)
    if not is_dask(values):
        return values
    if values.ndim != 2:
        return values.compute()
    from dask.base import compute

    # Joined here, because Dask cannot join every mix of dense and sparse blocks.
    bands = []
    start = 0
    for pieces in compute(*values.to_delayed().tolist()):
        bands.append(joined(pieces, name, 1, start))
        start += bands[-1].shape[0]
    return joined(bands, name, 0)


def joined(pieces: Sequence[Any], name: str, axis: int, start: int = 0) -> Any:
    """Join dense or sparse matrices, whose first row is `start`. One sparse piece makes all so."""
    parts = []
    origin = [start, 0]
    for piece in pieces:
        parts.append(piece if is_sparse(piece) else checked_array(piece, name, "bin", (*origin,)))
        origin[axis] += parts[-1].shape[axis]
    if len(parts) == 1:
        return parts[0]
    if not any(map(is_sparse, parts)):
        return np.concatenate(parts, axis)
    from scipy import sparse

    stack = sparse.hstack if axis else sparse.vstack
    each = (part if is_sparse(part) else sparse.csr_array(part.astype(float)) for part in parts)
    whole = stack([canonical_csr(part, name) for part in each], format="csr")
    return whole.astype(result_dtype(*(part.dtype for part in parts)), copy=False)


def _spans(starts: Array, size: int) -> list[tuple[int, int]]:
    """Cut lines into spans of about `size` stored values. A line counts as a few, even if empty."""
    costs = starts + LINE_COST * np.arange(len(starts))
    edges = np.searchsorted(costs, np.arange(size, costs[-1], size))
    return list(pairwise(np.unique([0, *edges, len(starts) - 1]).tolist()))
