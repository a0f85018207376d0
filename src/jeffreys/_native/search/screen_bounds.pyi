from jeffreys._utils.types import Array, Floats, Labels, Steps

class BoundedScreen:
    def __init__(
        self, centres: Floats, order: Array, n_groups: int, previous: BoundedScreen | None
    ) -> None: ...
    def assign(
        self,
        X: Array,
        steps: Steps,
        cache: Array | None,
        labels: Labels,
        upper: Array,
        lower: Array,
    ) -> tuple[int, int, int, int]: ...
