from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

def add_dense(
    X: Array,
    steps: Steps,
    shares: Floats,
    labels: Labels,
    centres: Floats,
    sums: Floats,
    mixed: Floats,
) -> None: ...
def add_stored(
    csr: PreparedCsr, shares: Floats, labels: Labels, centres: Floats, sums: Floats, mixed: Floats
) -> None: ...
def step(sums: Floats, centres: Floats, changes: Floats, safe: bool) -> None: ...
