"""The one hook after each iteration of a fit. It shows progress, and calls the user's callback."""

import copy
import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from jeffreys._utils.floating import FLOAT64, own_floating_point
from jeffreys._utils.messages import Progress
from jeffreys._utils.types import Array, Floats

Callback: TypeAlias = Callable[["FitState"], object]


class FitState:
    """A fit after one of its iterations, as the `callback` of `kmeans` gets it.

    The centers and the loss are worked out when they are first read, which may be after the fit.

    Parameters
    ----------
    iteration : int
        The iterations so far, counted from 1 over all the starts and runs.
    centers, loss : callable
        Private: they work out those two.

    Examples
    --------
    >>> states = []
    >>> result = jeffreys.kmeans([[9, 1], [7, 3], [1, 9]], 2, callback=states.append)
    >>> states[0].iteration, states[-1].centers.shape, round(states[-1].loss, 3)
    (1, (2, 2), 0.134)
    """

    def __init__(
        self, iteration: int, centers: Callable[[], Array], loss: Callable[[], float]
    ) -> None:
        self.iteration = iteration
        self._centers = centers
        self._loss = loss

    @cached_property
    def centers(self) -> Array:
        """A copy of the centers, of shape (n_clusters, d)."""
        return own_floating_point(self._centers)()

    @cached_property
    def loss(self) -> float:
        """Their loss. During the start it is an estimate, and it may rise."""
        return float(own_floating_point(self._loss)())

    def __getstate__(self) -> dict[str, Any]:
        return {"iteration": self.iteration, "centers": self.centers, "loss": self.loss}

    def __repr__(self) -> str:
        return f"<FitState after iteration {self.iteration}, loss {self.loss:.6g}>"


class Stopped(Exception):
    """The callback has ended the fit at these centers. `earlier` has their run's earlier losses."""

    def __init__(self, centers: Floats, earlier: Sequence[float]) -> None:
        self.centers = centers
        self.earlier = earlier


class Monitor(Progress):
    """Each part of a fit reports to one. It knows how that part's figures become the user's."""

    dtype: np.dtype[Any] = FLOAT64  # of the centers that users see

    def __init__(self, verbose: bool, callback: Callback | None = None) -> None:
        super().__init__(verbose)
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be a function of one argument; got {callback!r}")
        self._callback = callback
        self._numbers = itertools.count(1)  # which all the parts share
        self._as_centers: Callable[[Floats], Floats] = np.asarray
        self._loss_factor = 1.0
        self._is_start = False

    @property
    def is_watched(self) -> bool:
        return self.verbose or self._callback is not None

    def within(self, prefix: str) -> Self:
        """Return the monitor of a fit to other rows, whose centers mean nothing to the user."""
        part = super().within(prefix)
        part._callback = None
        return part

    def converting(self, as_centers: Callable[[Floats], Floats]) -> Self:
        """Return the monitor of a part whose centers have yet to be converted."""
        part = copy.copy(self)
        part._as_centers = lambda centers: self._as_centers(as_centers(centers))
        return part

    def of_start(self, as_centers: Callable[[Floats], Floats], loss_factor: float = 1.0) -> Self:
        """Return the monitor of a start, whose centers and losses have yet to be converted."""
        part = self.converting(as_centers)
        part._loss_factor *= loss_factor
        part._is_start = True
        part._prefix = self._prefix or "start: "
        return part

    def iterated(
        self,
        stage: str,
        centers: Callable[[], Floats],
        loss: Callable[[], float],
        earlier: Sequence[float] = (),
    ) -> None:
        """Report an iteration, and raise `Stopped` if the callback asks for that.

        The two functions must keep their answers, since the user may keep the state.
        """
        if not self.is_watched:
            return

        def fit_centers() -> Floats:
            return self._as_centers(centers())

        state = FitState(
            next(self._numbers),
            lambda: fit_centers().astype(self.dtype),
            lambda: self._loss_factor * loss(),
        )
        if self.is_due():
            figure = f"about {state.loss:.4g}" if self._is_start else f"{state.loss:.8g}"
            self.show(f"{stage}, loss {figure}")
        if self._callback is not None and self._callback(state):
            raise Stopped(fit_centers(), () if self._is_start else earlier)
