from jeffreys._utils.types import Array, Floats, Steps

class SeedingScreen:
    def __init__(self, centres: Floats) -> None: ...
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
