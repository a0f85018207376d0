from jeffreys._native.sums.dense_sums import _Recipe
from jeffreys._utils.types import Array, Floats, Labels

class Table:
    def __init__(self, centres: Floats, supports: Labels | None) -> None: ...
    def pairwise(
        self, X: Array, recipe: _Recipe, supports: Labels | None, out: Floats, skip: int
    ) -> None: ...
    def nearest(
        self,
        X: Array,
        recipe: _Recipe,
        supports: Labels | None,
        count: int,
        indices: Labels,
        values: Floats | None,
    ) -> None: ...
