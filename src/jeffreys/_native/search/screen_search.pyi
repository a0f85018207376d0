from jeffreys._utils.types import Array, Floats, Labels, Steps

PANEL_WIDTH: int
ROW_MULTIPLE: int

def roots(X: Array, steps: Steps, out: Array) -> None: ...

class NearestScreen:
    def __init__(self, centres: Floats) -> None: ...
    def nearest(
        self, X: Array, steps: Steps, count: int, indices: Labels, values: Floats | None
    ) -> tuple[int, int, int, int]: ...
