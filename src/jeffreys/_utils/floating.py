"""NumPy's floating-point errors, for the length of a call."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Literal, ParamSpec, TypeVar

import numpy as np

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def ignoring(
    *errors: Literal["all", "over", "under"],
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Decorate a function. In NumPy 1, `np.errstate` would keep one state for all the threads."""
    settings: dict[str, Any] = dict.fromkeys(errors, "ignore")

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        @wraps(function)
        def quiet(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
            with np.errstate(**settings):
                return function(*arguments, **options)

        return quiet

    return decorate if np.__version__.startswith("1.") else np.errstate(**settings)
