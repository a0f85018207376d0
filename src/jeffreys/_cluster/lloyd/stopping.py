"""When a run of Lloyd's loop stops, and what it makes of a loss that rises."""

from dataclasses import dataclass

import numpy as np

# The loss from the sums is free, and loses the digits of (size of its terms / loss). These are
# the greatest such ratios that a loss may have: while `tol` is loose, and otherwise.
ROUGH_CANCELLATION, CANCELLATION = 1e6, 1e3
LOOSE_TOL = 1e-7


@dataclass
class StoppingRule:
    """A run has *settled* once an iteration gains nothing, or less than `tol` of the loss.

    It has converged if that iteration's centres were exact centroids. A `stepwise` update gives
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
    def wants_exact_centres(self) -> bool:
        return self.settled or not self.stepwise or self.n_iter == self.max_iter - 1

    def accepts(self, loss: float, labels_changed: bool) -> bool:
        """Record an iteration, or return False if the run must end on the centres before it."""
        previous, exact = self.losses[-1], self.wants_exact_centres
        rose = self.n_iter > 0 and loss > previous
        if rose and not self.stepwise:  # rounding now outweighs the updates
            self.converged = True
            return False
        gained_little = loss == 0 or 0 <= previous - loss < self.tol * previous
        self.settled = rose or gained_little or not labels_changed
        self.converged = self.settled and exact
        self.losses.append(loss)
        return True

    def history(self) -> list[float]:
        """Return the losses for users. One that rounding put above earlier ones lifts them."""
        losses = self.losses[1:] or self.losses  # with no iteration, the start is the result
        lifted: list[float] = np.maximum.accumulate(losses[::-1])[::-1].tolist()
        return lifted
