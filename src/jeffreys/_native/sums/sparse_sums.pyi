from jeffreys._utils.types import Array, Floats, Labels, PreparedCsr, Steps

def prepare(
    d: int,
    starts: Array,
    bins: Array,
    data: Floats,
    given_steps: Steps,
    values: Floats,
    logs: Floats,
    summaries: Floats,
) -> None: ...
def means(
    csr: PreparedCsr,
    weights: Floats | None,
    order: Array | None,
    starts: Array,
    a: Floats,
    m: Floats,
    total_weights: Floats,
) -> int: ...
def move(
    csr: PreparedCsr,
    weights: Floats | None,
    numbers: Array,
    old_labels: Labels,
    new_labels: Labels,
    sums: Floats,
) -> None: ...
