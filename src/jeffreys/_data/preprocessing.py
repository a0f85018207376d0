"""The steps that prepare a row, and the checks of their arguments."""

from typing import Any, NamedTuple, TypeAlias

from jeffreys._utils.checks import check_number
from jeffreys._utils.types import Floats, Smoothing

StoredAuto: TypeAlias = tuple[Floats, float] | None


class AutoSmoothing(NamedTuple):
    """What smoothing="auto" keeps of a fit, to tell whether a new row needs more smoothing."""

    mean: Floats  # of the normalized rows. It is positive
    largest: float  # the most mass that the empty bins of one row could be hiding


class Preprocessing(NamedTuple):
    """The three steps that prepare a row, in their order, and where smoothing spreads its share."""

    pseudocount: float
    smoothing: float
    normalize: bool
    background: Floats | None = None  # positive, with a sum of 1; None is even
    # A block of new rows may have a value for each row, none of which is below `smoothing`.
    row_smoothing: Floats | None = None
    auto: AutoSmoothing | None = None

    def stored(self) -> dict[str, Any]:
        """Return the four settings that users know, by name."""
        return dict(zip(self._fields[:4], self[:4], strict=True))

    @property
    def smooths(self) -> bool:
        return bool(self.smoothing) or self.row_smoothing is not None

    @property
    def changes_rows(self) -> bool:
        return bool(self.pseudocount or self.smooths or self.normalize)

    @property
    def needs_counts(self) -> bool:
        """Whether a row of zeros has no frequencies, and so must be left out or refused."""
        return self.normalize and not self.pseudocount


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


def stored_auto(steps: Preprocessing) -> StoredAuto:
    """Return plain values, since a pickle must name no private class."""
    return None if steps.auto is None else (steps.auto.mean, steps.auto.largest)


def restored_auto(stored: StoredAuto) -> AutoSmoothing | None:
    return None if stored is None else AutoSmoothing(*stored)
