from jeffreys._utils.types import Array, Floats, Labels, Steps

def changed_rows(
    old_labels: Labels, new_labels: Labels, weights: Floats | None, k: int
) -> tuple[Array, Labels, Labels, Array]: ...
def move(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    numbers: Array,
    old_labels: Labels,
    new_labels: Labels,
    sums: Floats,
) -> None: ...
def losses(sums: Floats, centres: Floats, out: Floats) -> float: ...
def shrunken(sums: Floats, peaks: Floats, share: float, out: Array) -> None: ...
def means(sums: Floats, a: Floats, m: Floats) -> None: ...
