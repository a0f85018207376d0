from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Labels, Steps

def search(
    tree: tuple[tuple[Array | None, float, float], float, Labels, Array, Array],
    rows: tuple[Array, Steps, float],
    queries: tuple[Array, Steps, float],
    metric: Metric,
    numbers: Labels,
    count: int,
    indices: Labels,
    values: Floats | None,
) -> tuple[int, int, int, int, int]: ...
