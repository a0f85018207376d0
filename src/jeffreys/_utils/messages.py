"""What a call tells its user on the way: warnings, and the display behind `verbose`.

A warning points at the user's own line, however deep it is raised.
"""

import copy
import math
import sys
import time
import warnings
from contextlib import suppress
from types import FrameType
from typing import Self

from jeffreys._utils.checks import check_flag


class JeffreysWarning(Warning):
    """The base of every warning that the library gives."""


class ShapeWarning(JeffreysWarning, UserWarning):
    """An estimator was given one feature. Any other call refuses histograms of one bin."""


class SmoothingWarning(JeffreysWarning, UserWarning):
    """Rows with no counts were left out of a fit, and have the label -1."""


class FallbackWarning(JeffreysWarning, RuntimeWarning):
    """The compiled kernels could not be loaded, so the much slower NumPy ones run."""


def warn(message: str, category: type[JeffreysWarning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("jeffreys."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


# Seconds between lines. A terminal redraws one line, but a log keeps them all.
TERMINAL_INTERVAL = 0.1
LOG_INTERVAL = 1.0
LINE_WIDTH = 79  # covers the line before, and does not wrap on a terminal of 80 columns


def report(line: str, end: str = "\n") -> None:
    """Write to standard error. If nobody can read it, the work still goes on."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(line, end=end, file=sys.stderr, flush=True)


class Progress:
    """A status line on standard error: redrawn on a terminal, one line a second in a log."""

    def __init__(self, verbose: bool) -> None:
        self.verbose = check_flag(verbose, "verbose")
        self._prefix = ""
        self._started = time.monotonic()
        self._shown = -math.inf

    def within(self, prefix: str) -> Self:
        """Return the display for a part of the work. None of its lines is kept."""
        part = copy.copy(self)
        part._prefix += prefix
        return part

    def is_due(self) -> bool:
        """Tell whether a line would be shown now."""
        if not self.verbose or sys.stderr is None:
            return False
        interval = TERMINAL_INTERVAL if sys.stderr.isatty() else LOG_INTERVAL
        return time.monotonic() - self._shown >= interval

    def show(self, text: str, *, keep: bool = False) -> None:
        """Show `text` if it is time to; always, and for good, with `keep`."""
        keep = keep and self.verbose and not self._prefix and sys.stderr is not None
        if keep or self.is_due():
            self._shown = time.monotonic()
            terminal = sys.stderr.isatty()
            line = f"[{self._shown - self._started:6.1f} s] {self._prefix}{text}"
            end = "\r" if terminal and not keep else "\n"
            report(line.ljust(LINE_WIDTH) if terminal else line, end)
