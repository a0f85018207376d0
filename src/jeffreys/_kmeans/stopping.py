"""When a run of Lloyd's loop stops, and what it makes of a loss that rises."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

from jeffreys._utils.types import Floats

# The loss from the sums is free, and loses the digits of (size of its terms / loss). These are
# the greatest such ratios that a loss may have: while `tol` is loose, and otherwise.
ROUGH_CANCELLATION, CANCELLATION = 1e6, 1e3
LOOSE_TOL = 1e-7


class LloydRun(NamedTuple):
    centers: Floats
    labels: Any
    history: list[float]
    converged: bool


@dataclass
class StoppingRule:
    """A run has *settled* once an iteration gains nothing, or less than `tol` of the loss.

    It has converged if that iteration's centers were exact centroids. A `stepwise` update gives
    those only when it is asked: once the run has settled, and in the last iteration.
    """

    max_iter: int
    tol: float
    enough: float  # a run that gains less than this share ends, though it has not converged
    stepwise: bool
    losses: list[float]  # as they were found: of the start, and after each iteration
    settled: bool = False
    converged: bool = False

    @staticmethod
    def cancellation(tol: float) -> float:
        return ROUGH_CANCELLATION if tol >= LOOSE_TOL else CANCELLATION

    @property
    def n_iter(self) -> int:
        return len(self.losses) - 1

    @property
    def done(self) -> bool:
        sated = self.n_iter > 0 and self.losses[-1] > self.losses[-2] * (1 - self.enough)
        return self.converged or self.n_iter >= self.max_iter or (sated and self.enough > 0)

    @property
    def wants_exact_centers(self) -> bool:
        return self.settled or not self.stepwise or self.n_iter == self.max_iter - 1

    def accepts(self, loss: float, labels_changed: bool) -> bool:
        """Record an iteration, or return False if the run must end on the centers before it."""
        previous, exact = self.losses[-1], self.wants_exact_centers
        rose = self.n_iter > 0 and loss > previous
        if rose and not self.stepwise:  # rounding now outweighs the updates
            self.converged = True
            return False
        gained_little = loss == 0 or 0 <= previous - loss < self.tol * previous
        self.settled = rose or gained_little or not labels_changed
        self.converged = self.settled and exact
        self.losses.append(loss)
        return True


def history_of(losses: list[float]) -> list[float]:
    """Return the losses for users. One that rounding put above earlier ones lifts them."""
    losses = losses[1:] or losses  # with no iteration, the start is the result
    if losses == sorted(losses, reverse=True):  # as is usual, and quicker to see
        return losses
    return [*accumulate(reversed(losses), max)][::-1]


def rise_error(before: float, after: float) -> RuntimeError:
    return RuntimeError(
        f"the k-means loss rose from {before:.17g} to {after:.17g}, which rounding cannot explain. "
        "Either X changed during the fit, or this is a bug in jeffreys; please report it."
    )
