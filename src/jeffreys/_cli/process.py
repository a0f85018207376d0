"""The standard streams and the signals, for the length of a command."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO


class Signalled(KeyboardInterrupt):
    """A request to end, which unwinds as Ctrl-C does so that no stand-in file stays."""

    def __init__(self, number: int) -> None:
        self.number = number


def _raise_signalled(number: int, _: object) -> None:
    raise Signalled(number)


def discard(stream: TextIO) -> None:
    """Send a stream nowhere. If its reader has left, Python's last flush would fail."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def guarded_process() -> Iterator[None]:
    # Or else the first files that are opened would take the numbers of closed streams.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(spare)
    if sys.stderr is None:  # argparse would fall back on standard output
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    with ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP") * (threading.current_thread() is threading.main_thread()):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) is signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, _raise_signalled))
        try:
            yield
        finally:
            try:
                sys.stderr.flush()
            except OSError:
                discard(sys.stderr)
