from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Labels, Steps

ROW_MULTIPLE: int

class SweepTable:
    singles: Array
    def __init__(
        self, centres: Floats, least: float, metric: Metric, previous: Array | None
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
        estimates: Array | None,
    ) -> tuple[int, int, int, int]: ...
