from jeffreys._utils.types import Array, Floats, Labels, Steps

PANEL_WIDTH: int
ROW_MULTIPLE: int

def roots(X: Array, steps: Steps, out: Array) -> None: ...

class Screen:
    def __init__(
        self, centres: Floats, order: Array, n_groups: int, previous: Screen | None
    ) -> None: ...
    def nearest(
        self,
        X: Array,
        steps: Steps,
        cache: Array | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> tuple[int, int, int, int]: ...
    def assign(
        self,
        X: Array,
        steps: Steps,
        cache: Array | None,
        labels: Labels,
        upper: Array,
        lower: Array,
    ) -> tuple[int, int, int, int]: ...
    def gains(
        self,
        X: Array,
        steps: Steps,
        cache: Array | None,
        closest: Floats,
        weights: Floats | None,
        flags: Array,
        out: Floats,
    ) -> None: ...
    def lower(
        self, X: Array, steps: Steps, cache: Array | None, j: int, flags: Array, closest: Floats
    ) -> None: ...
