from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Labels, Steps

def sketch(
    X: Array,
    steps: Steps,
    least: float,
    metric: Metric,
    frame: tuple[Array | None, float, float],
    codes: Array,
) -> float: ...
def split(codes: Array, order: Labels, to_the_leaves: bool) -> int: ...
def fill_leaves(codes: Array, order: Labels, leaves: Array) -> None: ...
def boxes_around(leaves: Array, n: int) -> Array: ...
