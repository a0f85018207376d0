from jeffreys._data.sparse import Csr
from jeffreys._native.sums.dense_sums import _Recipe
from jeffreys._utils.types import Array, Floats, Labels

def prepare(
    d: int,
    starts: Array,
    data: Floats,
    recipe: _Recipe,
    values: Floats,
    logs: Floats,
    summaries: Floats,
) -> None: ...
def means(
    csr: Csr,
    weights: Floats | None,
    order: Array | None,
    starts: Array,
    a: Floats,
    m: Floats,
    total_weights: Floats,
) -> int: ...
def move(
    csr: Csr, weights: Floats | None, old_labels: Labels, new_labels: Labels, sums: Floats
) -> int: ...
