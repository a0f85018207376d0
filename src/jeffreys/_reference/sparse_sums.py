"""The reference for sparse_sums.pxi."""

from typing import Any

import numpy as np
from scipy import sparse

from jeffreys._reference import formulas
from jeffreys._reference.dense_sums import group_sums, write_weights
from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.types import Array, Floats, Steps


class UnpackedCsr:
    """Prepared rows as y = floor b + lifts and log(y / b) = log_floor + logs, with SciPy matrices.

    b is the background, or else ones.
    """

    def __init__(self, csr: Any) -> None:
        self.d, starts, bins, values, logs, summaries, background = csr
        self.b = np.ones(self.d) if background is None else background
        self.floor, self.log_floor, self.own, self.total = summaries.T[:4]
        self.lift, self.largest_log, self.occupied, self.tilt = summaries.T[4:]
        self.n = len(summaries)
        self.lengths = np.diff(starts)
        span = slice(starts[0], starts[-1])

        def matrix(data: Floats) -> Any:
            return sparse.csr_array((data, bins[span], starts - starts[0]), shape=(self.n, self.d))

        self.values = matrix(values[span])
        self.logs = matrix(logs[span])
        self.lifts = matrix(values[span] - np.repeat(self.floor, self.lengths) * self.b[bins[span]])
        self.pattern = matrix(np.ones(span.stop - span.start))

    def stored(self, row: int) -> tuple[Array, Floats]:
        span = slice(*self.values.indptr[row : row + 2])
        return self.values.indices[span], self.values.data[span]

    def weighted_sums(self, mix: Any, roots: bool) -> Floats:
        """Return [sum y | sum log y | count | sum y . log y] for the combinations (k, n).

        With `roots`, it is [sum y | sum sqrt(y) | count | sum of totals].
        """
        counts = mix @ np.ones(self.n)
        values = (mix @ self.lifts).toarray() + np.outer(mix @ self.floor, self.b)
        if roots:
            floors = self.pattern.multiply(self.floor[:, None]).multiply(self.b)
            lifts = (mix @ (self.values.sqrt() - floors.sqrt())).toarray()
            of_floors = np.outer(mix @ np.sqrt(self.floor), np.sqrt(self.b))
            return np.column_stack([values, lifts + of_floors, counts, mix @ self.total])
        log_floors = (mix @ self.log_floor)[:, None] + np.outer(counts, np.log(self.b))
        return np.column_stack(
            [
                values,
                (mix @ self.logs).toarray() + log_floors,
                counts,
                mix @ (self.own + self.tilt),
            ]
        )


def prepare_sparse(
    d: int,
    starts: Array,
    bins: Array,
    data: Floats,
    steps: Steps,
    values: Floats,
    logs: Floats,
    summaries: Floats,
) -> None:
    span = slice(starts[0], starts[-1])
    lengths = np.diff(starts)
    row = np.repeat(np.arange(len(lengths)), lengths)
    raw = data[span] + steps[0]
    smooths = steps[1] or steps[4] is not None
    background = steps[3] if smooths else None
    b = np.ones(len(raw)) if background is None else background[bins[span]]

    def row_sums(stored: Floats) -> Floats:
        return group_sums(stored[:, None], starts - starts[0])[:, 0]

    def spread(x: Floats, rows: slice | Array, shares: Floats) -> Floats:
        own = (*steps[:3], None if background is None else shares, formulas.of_rows(steps, rows)[4])
        return formulas.spread(x, totals[rows], d, own)

    shrink = np.where(row_sums(raw) < np.inf, 1.0, 2.0**-64)
    totals = row_sums(raw * shrink[row]) + (d - lengths) * steps[0] * shrink
    restore = np.ones_like(shrink) if steps[2] else shrink
    floor = spread(steps[0] * shrink, slice(None), np.ones(1)) / restore
    y = spread(raw * shrink[row], row, b) / restore[row]
    log_y = np.log(y) - np.log(b)
    log_floor = formulas.log_or_zero(floor)
    if steps[2] and not smooths:
        log_y = np.where(y < formulas.TINY, np.log(raw) + np.log(shrink / totals)[row], log_y)
    values[span] = y
    logs[span] = log_y - log_floor[row]
    rest = (d - lengths) * floor
    largest = np.abs(log_floor)
    tilt = np.zeros_like(floor)
    np.maximum.at(largest, row, np.abs(log_y))
    if background is not None:
        rest = (1 - row_sums(b)) * floor
        largest = largest - np.log(background.min()) + 1
        tilt = row_sums((y - floor[row] * b) * np.log(b))
        tilt += floor * (background * np.log(background)).sum()
    own = row_sums(y * log_y) + rest * log_floor
    total = row_sums(y) + rest
    occupied = np.where(floor > 0, d, lengths)
    summaries.T[:] = floor, log_floor, own, total, row_sums(logs[span] * b), largest, occupied, tilt


def sparse_means(
    csr: Any,
    weights: Floats | None,
    order: Array | None,
    starts: Array,
    a: Floats,
    m: Floats,
    group_weights: Floats,
    roots: bool,
) -> int:
    rows = UnpackedCsr(csr)
    order = np.arange(rows.n) if order is None else order
    w = np.ones(len(order)) if weights is None else weights[order]
    write_weights(w, starts, group_weights)
    shares = np.where(w > 0, w / np.repeat(group_weights[:, 0], np.diff(starts)), 0)
    mix = sparse.csr_array((shares, order, starts), shape=(len(a), rows.n))
    sums = rows.weighted_sums(mix, roots)
    bare = sparse.csr_array(
        ((w > 0) * (rows.floor[order] == 0) * 1.0, order, starts), (len(a), rows.n)
    )
    storing = (bare @ rows.pattern).toarray()
    empty = (storing < (bare @ np.ones(rows.n))[:, None]) & (not roots)
    a[:] = np.maximum(sums[:, : rows.d], np.where(storing > 0, SMALLEST, 0))
    m[:] = np.where(empty, -np.inf, sums[:, rows.d : -2])
    return int(empty.any())
