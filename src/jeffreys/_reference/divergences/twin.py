"""What the reference kernels ask of a divergence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jeffreys._reference.formulas import ordered_sum
from jeffreys._utils.types import Floats


class Twin(NamedTuple):
    # Both work bin by bin, as `term` and `loss_term` of dispatch.pxd. The second adds the sizes.
    terms: Callable[[Floats, Floats], Floats]
    loss_terms: Callable[[Floats, Floats, Floats, Floats], tuple[Floats, Floats]]
    expands: bool = False  # as x . log x + c . log c - x . log c - c . log x; else pairs are direct
    bins_must_match: bool = False
    # What a packed row holds beside its values. If a node's center is the mean of both, the terms
    # to it from (values, that, mean values, mean of that); or else it is the mean of the values.
    partner: Callable[[Floats], Floats] = np.log2
    mean_terms: Callable[[Floats, Floats, Floats, Floats], Floats] | None = None

    def divergence(self, p: Floats, q: Floats) -> Floats:
        return ordered_sum(self.terms(p, q))
