from jeffreys._utils.types import Array, Floats, Labels, Steps

exports: object

def survey(
    X: Array, pseudocount: float, weights: Floats | None
) -> tuple[bool, int, float, float, float]: ...
def prepare(X: Array, steps: Steps, out: Floats) -> None: ...
def means(
    X: Array,
    steps: Steps,
    weights: Floats | None,
    order: Array | None,
    starts: Array | None,
    a: Floats,
    m: Floats,
    total_weights: Floats | None,
) -> int: ...
def divergences_to(
    X: Array, steps: Steps, centres: Floats, labels: Labels, metric: str, out: Floats
) -> None: ...
