"""The bins that set a cluster apart from all the other rows."""

import numpy as np

from jeffreys._utils.types import Array, Floats

ROUNDING = 1e-12  # means that differ by a smaller share of themselves are equal


def of_the_others(values: Floats, weights: Floats) -> Floats:
    """Return, for each cluster, the weighted mean of all the others' values, or else 0.

    Those before it and those after it are added up apart, since a difference would not leave 0.
    """
    parts = np.column_stack([np.nan_to_num(values) * weights[:, None], weights])
    sums = np.zeros_like(parts)
    np.cumsum(parts[:-1], axis=0, out=sums[1:])
    sums[:-1] += np.cumsum(parts[:0:-1], axis=0)[::-1]
    return np.asarray(sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1))


def ranked(a: Floats, b: Floats, lone: Array, count: int) -> tuple[Array, Floats]:
    """Return the first bins by a log(a / b) - a + b, and their scores.

    A negative score marks no true marker: its a is not above b, or it is `lone`.
    """
    a = np.nan_to_num(a)
    # A bin that no other row has counts as rarer there than any that is seen.
    least = min(a.min(initial=1, where=a > 0), b.min(initial=1, where=b > 0))
    logs = np.log(a) - np.where(b > 0, np.log(b), np.log(least) - 1)
    above = (a > b * (1 + ROUNDING)) & ~lone
    scores = np.where(above, np.maximum(a * logs - a + b, 0), a - b - 2)
    count = min(count, len(a))
    near = np.flatnonzero(scores >= np.partition(scores, -count)[-count])
    bins = near[np.lexsort([-a[near], -scores[near]])[:count]]
    return bins, scores[bins]
