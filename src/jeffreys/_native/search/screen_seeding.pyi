from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Steps

class SeedingScreen:
    def __init__(
        self, centres: Floats, metric: Metric, frame: tuple[Array | None, float, float]
    ) -> None: ...
    def sketch(self, X: Array, steps: Steps, out: Array) -> None: ...
    def gains(
        self,
        X: Array,
        steps: Steps,
        sketches: Array,
        closest: Floats,
        weights: Floats | None,
        flags: Array,
        out: Floats,
    ) -> None: ...
    def lower(self, X: Array, steps: Steps, j: int, flags: Array, closest: Floats) -> None: ...
