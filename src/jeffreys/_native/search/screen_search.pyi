from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Labels, Steps

PANEL_WIDTH: int
MOST_CENTRES: int

class ScreenTable:
    singles: Array
    def __init__(
        self,
        centres: Floats,
        least: float,
        metric: Metric,
        frame: tuple[Array | None, float, float],
        order: Array | None,
        groups: int,
        previous: Array | None,
    ) -> None: ...
    def search(
        self,
        X: Array,
        steps: Steps,
        count: int,
        indices: Labels,
        values: Floats | None,
        upper: Array | None,
        lower: Array | None,
        sketches: Array | None,
    ) -> tuple[int, int, int, int]: ...
