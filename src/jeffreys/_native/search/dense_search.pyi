from jeffreys._utils.types import Array, Floats, Labels, Steps

class DenseTable:
    def __init__(self, centres: Floats, supports: Labels | None, metric: str = ...) -> None: ...
    def average(self, mean_logs: Floats, mean_own: Floats) -> None: ...
    def expansion(self, X: Array, steps: Steps, out: Floats) -> None: ...
    def pairwise(
        self, X: Array, steps: Steps, supports: Labels | None, out: Floats, skip: int
    ) -> None: ...
    def nearest(
        self,
        X: Array,
        steps: Steps,
        supports: Labels | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> None: ...
