"""The steps that prepare a row, and the checks of their arguments."""

from typing import Any, NamedTuple

from jeffreys._utils.checks import check_number
from jeffreys._utils.types import Floats, Smoothing


class Preprocessing(NamedTuple):
    """The three steps that prepare a row, in their order, and where smoothing spreads its share."""

    pseudocount: float
    smoothing: float
    normalize: bool
    background: Floats | None = None  # positive, with a sum of 1; None is even

    @property
    def changes_rows(self) -> bool:
        return bool(self.pseudocount or self.smoothing or self.normalize)

    @property
    def needs_counts(self) -> bool:
        """Whether a row of zeros is an error."""
        return self.normalize and not (self.pseudocount or self.smoothing)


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
