"""What a figure shows, as plain values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jeffreys._utils.types import Array, Floats


class Panel(NamedTuple):
    """One cluster."""

    name: str
    title: str
    size: int
    mean: Floats
    prevalence: Floats
    beside: Floats | None  # the shares that it is compared with
    markers: Array
    rows: Any  # the frequencies of a sample, as CSR; None if the summary has been pickled


class Clusters(NamedTuple):
    panels: list[Panel]
    n_clusters: int  # with those that have no panel
    bins: Sequence[Any] | None
    beside: str  # what the panels are compared with
    weighted: bool


class Trials(NamedTuple):
    ks: Array
    scores: dict[str, Floats]
    chosen: int
    ties: list[int]
    verdict: str
