# The interface of each _native.sums_<backend>, and of _reference.sums.
from typing import Protocol

from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

exports: object

# dense_sums.pxi and dense_means.pxi

def scan(
    X: Array, pseudocount: float, weights: Floats | None
) -> tuple[bool, int, float, float, float]: ...
def prepare_dense(X: Array, steps: Steps, out: Floats) -> None: ...
def dense_means(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    order: Labels | None,
    starts: Labels | None,
    a: Floats,
    m: Floats,
    group_weights: Floats | None,
    roots: bool,
) -> int: ...
def divergences_to(
    X: Array, steps: Steps, centers: Floats, labels: Labels, metric: str, out: Floats
) -> None: ...

# empty_bins.pxi

def add_shares(X: Array, weights: Floats | None, out: Floats) -> None: ...
def hidden_mass(
    X: Array, weights: Floats | None, mean: Floats, masses: Floats | None
) -> tuple[float, float, float, float]: ...
def hidden_mass_of_stack(
    X: Array, weights: Floats | None, has_empty_bins: bool, means: Floats
) -> list[tuple[float, float, float, float]]: ...

# sparse_sums.pxi

def prepare_sparse(
    d: int,
    starts: Array,
    bins: Array,
    data: Floats,
    given_steps: Steps,
    values: Floats,
    logs: Floats,
    summaries: Floats,
) -> None: ...
def sparse_means(
    csr: PreparedCsr,
    weights: Floats | None,
    order: Labels | None,
    starts: Labels,
    a: Floats,
    m: Floats,
    group_weights: Floats,
    roots: bool,
) -> int: ...

# cluster_sums.pxi

def losses(sums: Floats, centers: Floats, metric: str, out: Floats) -> float: ...
def shrunken(sums: Floats, peaks: Floats, min_share: float, out: Array, roots: bool) -> None: ...
def cluster_means(sums: Floats, a: Floats, m: Floats) -> None: ...

# moves.pxi

def move_dense(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    old_labels: Labels | None,
    new_labels: Labels,
    only: Array | None,
    sums: Floats,
    roots: bool,
) -> Array: ...
def move_sparse(
    csr: PreparedCsr,
    weights: Floats | None,
    old_labels: Labels | None,
    new_labels: Labels,
    only: Array | None,
    sums: Floats,
    roots: bool,
) -> Array: ...

# center_updates.pxi

def next_centers(
    sums: Floats,
    centers: Floats,
    changed: Array,
    metric: str,
    method: int,
    empty_bins: Array,
    has_gaps: bool,
    single: bool,
    kernels: object,
    out: Floats,
) -> None: ...
def send_ahead(
    before: Floats,
    centers: Floats,
    momentum: float,
    min_share: float,
    old_ahead: Floats,
    metric: str,
    ahead: Floats,
    moves: Floats,
) -> None: ...

# mixture_sums.pxi

def add_dense_mixtures(
    X: Array,
    steps: Steps,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    metric: str,
    sums: Floats,
    mixed: Floats,
) -> None: ...
def add_stored_mixtures(
    csr: PreparedCsr,
    shares: Floats,
    labels: Labels,
    centers: Floats,
    metric: str,
    sums: Floats,
    mixed: Floats,
) -> None: ...
def mixture_step(
    sums: Floats, centers: Floats, changes: Floats, metric: str, safe: bool
) -> None: ...

# group_sums.pxi

class _Sums(Protocol):
    @property
    def high(self) -> Floats: ...
    @property
    def low(self) -> Floats: ...
    @property
    def exponent(self) -> Array: ...

def sums_of_means(a: Floats, m: Floats, weights: Floats, sums: _Sums) -> None: ...
def means_of_sums(sums: _Sums, slots: Array, a: Floats, m: Floats) -> None: ...
def add_sums(sums: _Sums, slots: Array, other: _Sums, d: int) -> None: ...

# This shortcut has no twin: the general route is its oracle.
def absorb(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    order: Labels | None,
    starts: Labels | None,
    slots: Array | None,
    sums: _Sums,
) -> bool: ...

# soft_sums.pxi, which has no twin either

def shared_sums(X: Array, steps: Steps, shares: Floats, out: Floats) -> bool: ...

# transpose.pxi

def in_row_major_order(X: Array) -> Array: ...

# sparse_product.pxi

def sparse_product(
    starts: Array, columns: Array, values: Floats, dense: Floats, out: Floats, adds: bool
) -> None: ...

# annealing.pxi

def order_by_share(
    starts: Array, bins: Array, shares: Floats, new_bins: Array, new_shares: Floats
) -> None: ...
def anneal(
    starts: Array,
    bins: Array,
    shares: Floats,
    weights: Floats,
    left_out: Floats,
    batch: Array,
    beta: float,
    memberships: Floats,
    sums: Floats,
    totals: Floats,
    scores: Floats,
    changes: Floats | None,
) -> None: ...
