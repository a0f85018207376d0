# The interface of each _native.kernels_<target>, and of _reference.kernels.
import numpy as np

from jeffreys._utils.types import Array, Floats

lambertw0: np.ufunc
wrightomega: np.ufunc
exports: object

def divergences(P: Array, Q: Array, metric: str, out: Floats) -> bool: ...
def solve(a: Floats, m: Floats, method: int, out: Floats, report: Floats | None) -> None: ...
