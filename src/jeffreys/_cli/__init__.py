"""The `jeffreys` command. Results go to standard output, and all else to standard error."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec

from jeffreys._cli.arguments import expanded, parser
from jeffreys._cli.histograms import note
from jeffreys._cli.process import Signalled, discard, guarded_process
from jeffreys._data import DataError
from jeffreys._utils.checks import needs
from jeffreys._utils.warning import JeffreysWarning, SmoothingWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 2 for bad input."""
    with guarded_process():
        try:
            _run(parser().parse_args(argv))
        except BrokenPipeError:
            if sys.stdout:
                discard(sys.stdout)
            return 141
        except Signalled as signal:
            return 128 + signal.number
        except KeyboardInterrupt:
            return 130
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            note(f"error: {_describe(error)}")
            return 2
    return 0


def _run(arguments: Namespace) -> None:
    with needs("cli", "charset-normalizer, Matplotlib and Pillow", "The command line"):
        for package in "charset_normalizer", "matplotlib", "PIL":
            if find_spec(package) is None:  # to import them all would take a second
                raise ImportError(f"No module named {package!r}")
    if sys.stdout is None and arguments.output is None:
        raise ValueError("standard output is closed; name a file for the result with -o")
    from jeffreys._cli import commands

    if os.name == "nt":
        arguments.files = expanded(arguments.files)
    with warnings.catch_warnings(), ExitStack() as stack:
        # With no GIL, catch_warnings does not restore it.
        stack.callback(setattr, warnings, "showwarning", warnings.showwarning)
        warnings.simplefilter("default", RuntimeWarning)
        warnings.simplefilter("default", JeffreysWarning)
        warnings.simplefilter("ignore", SmoothingWarning)  # the readers name rows with no counts
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        commands.run(arguments)


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory for this input"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if not isinstance(error, DataError):
        return str(error)
    flags = {"smoothing": "--smoothing", "pseudocount": "--pseudocount"}
    text = error.describe(argument="the input", a_pseudocount="--pseudocount", **flags)
    return text + " (Rows and bins count from 0.)" * (error.row is not None)
