"""The reference for sparse_sums.pyx."""

from typing import Any

import numpy as np
from scipy import sparse

from jeffreys._reference import formulas
from jeffreys._reference.dense_sums import group_sums
from jeffreys._utils.types import Array, Floats, Labels, Steps


class UnpackedCsr:
    """Prepared rows as y = floor + lifts and log y = log_floor + logs, with SciPy matrices."""

    def __init__(self, csr: Any) -> None:
        self.d, starts, bins, values, logs, summaries = csr
        self.floor, self.log_floor, self.own, self.total = summaries.T[:4]
        self.lift, self.largest_log, self.occupied = summaries.T[4:]
        self.n, self.lengths, span = len(summaries), np.diff(starts), slice(starts[0], starts[-1])

        def matrix(data: Floats) -> Any:
            return sparse.csr_array((data, bins[span], starts - starts[0]), shape=(self.n, self.d))

        self.values, self.logs = matrix(values[span]), matrix(logs[span])
        self.lifts = matrix(values[span] - np.repeat(self.floor, self.lengths))
        self.pattern = matrix(np.ones(span.stop - span.start))

    def stored(self, row: int) -> tuple[Array, Floats]:
        span = slice(*self.values.indptr[row : row + 2])
        return self.values.indices[span], self.values.data[span]

    def weighted_sums(self, mix: Any) -> Floats:
        """Return [sum y | sum log y | count | sum y . log y] for the combinations (k, n)."""
        return np.column_stack(
            [
                (mix @ self.lifts).toarray() + (mix @ self.floor)[:, None],
                (mix @ self.logs).toarray() + (mix @ self.log_floor)[:, None],
                mix @ np.ones(self.n),
                mix @ self.own,
            ]
        )


@np.errstate(all="ignore")
def prepare(
    d: int,
    starts: Array,
    data: Floats,
    steps: Steps,
    values: Floats,
    logs: Floats,
    summaries: Floats,
) -> None:
    span, lengths = slice(starts[0], starts[-1]), np.diff(starts)
    row, raw = np.repeat(np.arange(len(lengths)), lengths), data[span] + steps[0]

    def row_sums(stored: Floats) -> Floats:
        return group_sums(stored[:, None], starts - starts[0])[:, 0]

    shrink = np.where(row_sums(raw) < np.inf, 1.0, 2.0**-64)
    totals = row_sums(raw * shrink[row]) + (d - lengths) * steps[0] * shrink
    restore = np.ones_like(shrink) if steps[2] else shrink
    floor = formulas.spread(steps[0] * shrink, totals, d, steps) / restore
    y = formulas.spread(raw * shrink[row], totals[row], d, steps) / restore[row]
    log_y, log_floor = np.log(y), formulas.log_or_zero(floor)
    if steps[2] and not steps[1]:
        log_y = np.where(y < formulas.TINY, np.log(raw) + np.log(shrink / totals)[row], log_y)
    values[span], logs[span] = y, log_y - log_floor[row]
    rest, largest = (d - lengths) * floor, np.abs(log_floor)
    np.maximum.at(largest, row, np.abs(log_y))
    own, total = row_sums(y * log_y) + rest * log_floor, row_sums(y) + rest
    occupied = np.where(floor > 0, d, lengths)
    summaries.T[:] = floor, log_floor, own, total, row_sums(logs[span]), largest, occupied


@np.errstate(all="ignore")
def means(
    csr: Any,
    weights: Floats | None,
    order: Array | None,
    starts: Array,
    a: Floats,
    m: Floats,
    total_weights: Floats,
) -> int:
    rows = UnpackedCsr(csr)
    order = np.arange(rows.n) if order is None else order
    w = np.ones(rows.n) if weights is None else weights[order]
    total_weights[:] = group_sums(w[:, None], starts)[:, 0]
    shares = np.where(w > 0, w / np.repeat(total_weights, np.diff(starts)), 0)
    sums = rows.weighted_sums(sparse.csr_array((shares, order, starts), shape=(len(a), rows.n)))
    bare = sparse.csr_array(
        ((w > 0) * (rows.floor[order] == 0) * 1.0, order, starts), (len(a), rows.n)
    )
    storing = (bare @ rows.pattern).toarray()
    empty = storing < (bare @ np.ones(rows.n))[:, None]
    a[:] = np.maximum(sums[:, : rows.d], np.where(storing > 0, 5e-324, 0))
    m[:] = np.where(empty, -np.inf, sums[:, rows.d : -2])
    return int(empty.any())


def move(
    csr: Any, weights: Floats | None, numbers: Array, old: Labels, new: Labels, sums: Floats
) -> None:
    w, leaving = np.ones(len(numbers)) if weights is None else weights[numbers], old >= 0
    where = np.r_[new, old[leaving]], np.r_[numbers, numbers[leaving]]
    mix = sparse.csr_array((np.r_[w, -w[leaving]], where), shape=(len(sums), len(csr.summaries)))
    sums += UnpackedCsr(csr).weighted_sums(mix)
