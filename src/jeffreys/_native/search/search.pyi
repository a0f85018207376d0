# The interface of each _native.search_<backend>, and of _reference.search.
from collections.abc import Callable

from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

# dense_search.pxi

class DenseTable:
    def __init__(self, centers: Floats, supports: Labels | None, metric: str) -> None: ...
    def average(self, mean_logs: Floats, mean_own: Floats) -> None: ...
    def expanded(self, X: Array, steps: Steps, out: Floats) -> None: ...
    def pairwise(
        self, X: Array, steps: Steps, supports: Labels | None, out: Floats, skip: int
    ) -> None: ...
    def nearest(
        self,
        X: Array,
        steps: Steps,
        supports: Labels | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> None: ...

# sparse_search.pxi

class SparseRanker:
    def pairwise(self, csr: PreparedCsr, out: Floats, skip: int) -> None: ...
    def divergences_to(self, csr: PreparedCsr, labels: Labels, out: Floats) -> None: ...
    def nearest(
        self, csr: PreparedCsr, count: int, indices: Labels, values: Floats | None
    ) -> None: ...

class SparseTable(SparseRanker):
    def __init__(
        self, centers: Floats, background: Floats | None, metric: str, floor: float
    ) -> None: ...
    def average(self, mean_logs: Floats, mean_own: Floats) -> None: ...
    def expanded(self, csr: PreparedCsr, out: Floats) -> None: ...

class InvertedIndex(SparseRanker):
    def __init__(self, csr: PreparedCsr, metric: str) -> None: ...

# sweep_search.pxi

ROW_MULTIPLE: int

class SweepTable:
    packed32: Array
    root_bound: float
    def __init__(
        self, centers: Floats, least: float, metric: str, previous: Array | None
    ) -> None: ...
    def labeler(self) -> tuple[int, int]: ...
    def search(
        self,
        X: Array,
        steps: Steps,
        count: int,
        indices: Labels,
        values: Floats | None,
        upper: Array | None,
        lower: Array | None,
        estimates: Array | None,
    ) -> tuple[int, int, int, int]: ...

# tiled_search.pxi

def nearest_by_tiles(
    X: Array,
    steps: Steps,
    Y: Array,
    steps_of_y: Steps,
    metric: str,
    threads: int,
    indices: Labels,
    values: Floats | None,
) -> None: ...

# screen_axes.pxi

def product(left: Array, right: Array, out: Array) -> None: ...
def orthonormalize(axes: Array) -> None: ...

# screen_search.pxi

PANEL_WIDTH: int
MAX_CENTERS: int
BULK_CENTERS: int

class ScreenTable:
    packed32: Array
    root_bound: float
    def __init__(
        self,
        centers: Floats,
        least: float,
        metric: str,
        frame: tuple[Array | None, float, float],
        order: Array | None,
        groups: int,
        previous: Array | None,
    ) -> None: ...
    def labeler(self) -> tuple[int, int]: ...
    def search(
        self,
        X: Array,
        steps: Steps,
        count: int,
        indices: Labels,
        values: Floats | None,
        upper: Array | None,
        lower: Array | None,
        estimates: Array | None,
        sketches: Array | None,
    ) -> tuple[int, int, int, int]: ...

# tree_building.pxi

def sketch_for_tree(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    frame: tuple[Array | None, float, float],
    codes: Array,
) -> float: ...
def split_subtree(codes: Array, order: Labels, to_the_leaves: bool) -> int: ...
def fill_leaves(codes: Array, order: Labels, leaves: Array) -> None: ...
def boxes_around(leaves: Array, n: int) -> Array: ...

# tree_search.pxi

def search_tree(
    tree: tuple[tuple[Array | None, float, float], float, Labels, Array, Array],
    rows: tuple[Array, Steps, float],
    queries: tuple[Array, Steps, float],
    metric: str,
    numbers: Labels,
    count: int,
    indices: Labels,
    values: Floats | None,
) -> tuple[int, int, int, int, int, int]: ...

# bisection.pxi

def pack_rows(X: Array, steps: Steps, least: float, metric: str, out: Array) -> None: ...

# tree_growth.pxi

def grow_tree(
    packed: Array,
    weights: Floats,
    metric: str,
    seed: int,
    roots: int,
    nodes: int,
    wanted: int,
    order: Labels,
    losses: Array,
    spans: Labels,
    middles: Labels,
    gains: Floats,
    first_child: Labels,
    pairs: Array,
) -> int: ...

# merging.pxi

def merge_leaves(
    centers: Floats, weights: Floats, partners: Labels, metric: str, merges: int, owners: Labels
) -> float: ...

# descent.pxi

def descend(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    pairs: Array,
    children: Labels,
    reaches: Floats | None,
    leaves: Labels,
    losses: Floats | None,
) -> None: ...
def draw_by_loss(
    X: Array,
    steps: Steps,
    least: float,
    metric: str,
    pairs: Array,
    children: Labels,
    weights: Floats | None,
    first_counter: int,
    per_leaf: Floats,
    per_loss: float,
    max_chance: float,
    drawn: Array,
    uniforms: Floats,
) -> None: ...

# rough_loss.pxi, which has no twin: it is tested against the direct formula

SECTION_ROWS: int

def rough_loss(
    X: Array,
    steps: Steps,
    metric: str,
    centers: Floats,
    labels: Labels,
    estimates: Array,
    reports: Floats,
    used: Array,
) -> None: ...

# restricted_search.pxi

MAX_CANDIDATES: int

def stale_rows(labels: Labels, expiries: Array, drifts: Array, by_label: bool) -> Labels: ...
def sort_by_label(labels: Labels, k: int) -> tuple[Labels, Labels]: ...

class RestrictedTable:
    def __init__(
        self, centers: Floats, least: float, metric: str, per_weight: Array, drifts: Array
    ) -> None: ...
    def search(
        self,
        X: Array,
        steps: Steps,
        places: Labels,
        numbers: Labels,
        lists: Labels | None,
        weights: Floats | None,
        labels: Labels,
        candidates: Labels,
        expiries: Array,
    ) -> None: ...

# seeding.pxi

def plus_plus(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    settings: list[tuple[float, float, float]],
    metric: str,
    uniforms: Floats,
    centers: Floats,
) -> None: ...

# small_fit.pxi, which has no twin: the fallback runs the Python loop

exports: object

def small_fits(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    settings: list[tuple[float, float, float]],
    metric: str,
    method: int,
    rule: tuple[int, float, float],
    effort: tuple[int, float, int, float, float] | None,
    movable: Array | None,
    watch: Callable[[Floats, list[float]], None] | None,
    centers: Floats,
    labels: Labels,
    kernels: object,
    sums: object,
) -> list[tuple[list[float], bool, float]]: ...
