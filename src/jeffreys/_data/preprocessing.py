"""The steps that prepare a row, and the checks of their arguments."""

from typing import Any, NamedTuple

from jeffreys._utils.checks import check_number
from jeffreys._utils.types import Smoothing


class Preprocessing(NamedTuple):
    """The three steps that prepare a row, in the order in which they are applied."""

    pseudocount: float
    smoothing: float
    normalize: bool


RAW = Preprocessing(0.0, 0.0, False)


def check_smoothing(value: Any) -> Smoothing:
    if not isinstance(value, str):
        return check_number(value, "smoothing", below=1)
    if value != "auto":
        raise ValueError(f"smoothing must be 'auto' or a number in [0, 1); got {value!r}")
    return "auto"


def check_pseudocount(value: Any) -> float:
    # Below this limit, adding it to the largest float cannot overflow.
    return check_number(value, "pseudocount", below=1e290)
