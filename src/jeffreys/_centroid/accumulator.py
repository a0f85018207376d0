"""A centroid of rows that arrive in batches."""

from typing import Any

import numpy as np

from jeffreys._centroid.group_sums import Totals, totals_of
from jeffreys._centroid.solve import EXACT_METHODS, FREQUENCY_METHODS, solve
from jeffreys._data import read_source
from jeffreys._data.arrays import cast, check_columns, column_names, first_true, result_dtype
from jeffreys._data.options import (
    Recipe,
    check_choice,
    check_flag,
    check_pseudocount,
    check_smoothing,
)
from jeffreys._utils import storage
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms


class CentroidAccumulator:
    """Running sums from which the centroid of all rows so far can be solved at any time.

    It holds O(d) numbers. Accumulators with the same settings merge with `+`, in any order.
    With `normalize=False` the centroid is the positive one.
    """

    def __init__(
        self, normalize: bool = True, smoothing: float = 0.0, pseudocount: float = 0.0
    ) -> None:
        share = check_smoothing(smoothing)
        if share == "auto":
            raise ValueError(
                "smoothing='auto' depends on all the rows and cannot be known from one batch; "
                "give the accumulator a number, such as smoothing=0.1"
            )
        self._recipe = Recipe(
            check_pseudocount(pseudocount), share, check_flag(normalize, "normalize")
        )
        self._totals: Totals | None = None
        self._columns: list[str] | None = None
        self._dtype = np.dtype(np.float32)  # until a batch of another type arrives

    @property
    def normalize(self) -> bool:
        return self._recipe.normalize

    @property
    def smoothing(self) -> float:
        return self._recipe.smoothing

    @property
    def pseudocount(self) -> float:
        return self._recipe.pseudocount

    def update(
        self, X: Histograms, weights: Any = None, *, n_threads: int | None = None
    ) -> "CentroidAccumulator":
        """Add the rows of X (n, d) and return self. A rejected batch changes nothing."""
        with Pool(n_threads) as pool:
            source = read_source(X, pool, weights).with_recipe(self._recipe)
            self._absorb(totals_of(source), column_names(X), source.dtype, "X")
        return self

    def _absorb(
        self, totals: Totals, columns: list[str] | None, dtype: np.dtype[Any], name: str
    ) -> None:
        if self._totals is not None:
            if totals.d != self._totals.d:
                raise ValueError(f"{name} has {totals.d} bins, and earlier rows {self._totals.d}")
            check_columns(columns, self._columns, name)
        merged = totals if self._totals is None else self._totals.merge(totals)
        if (mixed := merged.mixed_bins()).any():
            bin = first_true(mixed)[1]
            here = "empty in every row of" if totals.means()[0][0, bin] == 0 else "occupied in"
            raise ValueError(
                f"bin {bin} is {here} {name} but not in earlier rows, so the Jeffreys divergence "
                "is infinite. Make the accumulator with smoothing > 0 or a pseudocount."
            )
        if totals.has_weight().any():
            self._dtype = result_dtype(self._dtype, dtype)
        self._totals, self._columns = merged, self._columns or columns

    def __add__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        if not isinstance(other, CentroidAccumulator):
            return NotImplemented
        if other._recipe != self._recipe:
            raise ValueError(f"cannot merge different settings: {self!r} and {other!r}")
        total = CentroidAccumulator(self.normalize, self.smoothing, self.pseudocount)
        for part in (self, other):
            if part._totals is not None:
                total._absorb(part._totals, part._columns, part._dtype, "the other accumulator")
        return total

    def __radd__(self, other: int) -> "CentroidAccumulator":
        # The built-in sum starts from 0.
        if not isinstance(other, int) or other != 0:
            return NotImplemented
        return self + CentroidAccumulator(self.normalize, self.smoothing, self.pseudocount)

    def _means(self) -> tuple[Floats, Floats]:
        if self._totals is None or not self._totals.has_weight().all():
            raise ValueError("the accumulator has no rows with weight yet; call update first")
        return self._totals.means()

    def centroid(self, method: str = "halley") -> Array:
        """Return the centroid of the rows so far. `method` is that of `frequency_centroid`."""
        check_choice(method, "method", FREQUENCY_METHODS)
        if not self.normalize and method not in EXACT_METHODS:
            raise ValueError(f"method {method!r} approximates frequencies; it needs normalize=True")
        return cast(solve(*self._means(), method if self.normalize else "positive")[0], self._dtype)

    def arithmetic_mean(self) -> Array:
        """Return the weighted mean of the prepared rows."""
        return cast(self._means()[0][0], self._dtype)

    @np.errstate(under="ignore")
    def geometric_mean(self) -> Array:
        """Return the weighted geometric mean of the prepared rows. It is not normalised."""
        return cast(np.exp(self._means()[1][0]), self._dtype)

    def __repr__(self) -> str:
        return (
            f"CentroidAccumulator(normalize={self.normalize}, smoothing={self.smoothing}, "
            f"pseudocount={self.pseudocount})"
        )

    def __getstate__(self) -> dict[str, Any]:
        sums = None if self._totals is None else vars(self._totals).copy()
        state = {"sums": sums, "columns": self._columns, "dtype": self._dtype.name}
        return storage.stamped(state | self._recipe._asdict())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.checked(state, self)
        self._recipe = Recipe(state["pseudocount"], state["smoothing"], state["normalize"])
        self._totals = None if state["sums"] is None else Totals(**state["sums"])
        self._columns, self._dtype = state["columns"], np.dtype(state["dtype"])
