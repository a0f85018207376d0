"""The `jeffreys` command. Results go to standard output, and all else to standard error."""

import io
import os
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import TextIO

from jeffreys._cli.arguments import expanded, parser
from jeffreys._cli.histograms import note
from jeffreys._utils.checks import needs
from jeffreys._utils.messages import JeffreysWarning, SmoothingWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 2 for bad input."""
    with guarded_process():
        try:
            _run(parser().parse_args(argv))
        except BrokenPipeError:
            return 141
        except KeyboardInterrupt:
            return 130
        except MemoryError:
            note("error: there is not enough memory for this input")
            return 2
        except (ValueError, TypeError, OSError, ImportError) as error:
            note(f"error: {error}")
            return 2
    return 0


def _run(arguments: Namespace) -> None:
    with needs("cli", "chardet, Matplotlib, Pillow and pyarrow", "The command line"):
        for package in "chardet", "matplotlib", "PIL", "pyarrow":
            if find_spec(package) is None:  # to import them all would take a second
                raise ImportError(f"No module named {package!r}")
    if sys.stdout is None and arguments.output is None:
        raise ValueError("standard output is closed; name a file for the result with -o")
    from jeffreys._cli import commands

    arguments.files = expanded(arguments.files)
    with warnings.catch_warnings(), ExitStack() as stack:
        # With no GIL, catch_warnings does not restore showwarning.
        stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
        warnings.simplefilter("default", RuntimeWarning)
        warnings.simplefilter("default", JeffreysWarning)
        warnings.simplefilter("ignore", SmoothingWarning)  # the readers name rows with no counts
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # about old AnnData files
        warnings.filterwarnings("ignore", module="openpyxl")  # about the styles that it drops
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        commands.run(arguments)


def _flush(stream: TextIO) -> None:
    """If a stream's reader has left, send the rest nowhere, or Python's last flush would fail."""
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextmanager
def guarded_process() -> Iterator[None]:
    # Fill the descriptors of closed standard streams, or the first files opened would take them.
    spare = os.open(os.devnull, os.O_RDWR)
    while spare <= 2:
        spare = os.open(os.devnull, os.O_RDWR)
    os.close(spare)
    if sys.stderr is None:  # argparse would fall back on standard output
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
    with ExitStack() as stack:
        may_handle_signals = threading.current_thread() is threading.main_thread()
        for name in "SIGTERM", "SIGHUP":
            number = getattr(signal, name, None)
            if may_handle_signals and number and signal.getsignal(number) is signal.SIG_DFL:
                # Unwind, as on Ctrl-C, so that no stand-in file stays.
                signal.signal(number, lambda received, _: sys.exit(128 + received))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        for stream in filter(None, [sys.stderr, sys.stdout]):
            stack.callback(_flush, stream)
        yield
