"""Names for the array types that the package passes around."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Labels: TypeAlias = np.ndarray[Any, np.dtype[np.int32]]
Smoothing: TypeAlias = float | Literal["auto"]
ExactMethod: TypeAlias = Literal["halley", "fixed-point", "bisection"]
Method: TypeAlias = Literal[ExactMethod, "normalized", "veldhuis", "fisher-rao", "gauss-bregman"]
CentroidKind: TypeAlias = Literal["frequency", "positive", "normalized", "variational"]
StartName: TypeAlias = Literal["auto", "k-means++", "annealed", "random", "random-partition"]
MetricName: TypeAlias = Literal[
    "jeffreys", "kl", "jensen-shannon", "js", "hellinger", "chi-squared"
]
Input: TypeAlias = Literal["histograms", "logits"]
Algorithm: TypeAlias = Literal["auto", "lloyd", "fast"]
# Any container of real numbers in docs/reference/input.md.
Histograms: TypeAlias = Any
# Preprocessing as the kernels take it. They read (pseudocount, smoothing, normalize, background,
# row_smoothing), and ignore what follows.
Steps: TypeAlias = tuple[float, float, bool, Floats | None, Floats | None, *tuple[Any, ...]]


class Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


class Fitted(Protocol):
    @property
    def centers(self) -> Any: ...


# Not `Histograms`, which would let a misspelled start through.
Init: TypeAlias = StartName | Fitted | Shaped | Sequence[Shaped | Sequence[float]]
Background: TypeAlias = Literal["mean"] | Shaped | Sequence[float] | None


class PreparedCsr(NamedTuple):
    """Prepared rows as the kernels take them. Blocks share the three arrays of stored values."""

    d: int
    starts: Array
    bins: Array
    values: Floats
    logs: Floats
    summaries: Floats
    background: Floats | None
