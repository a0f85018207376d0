"""The `jeffreys` command. Results go to standard output, and all else to standard error."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec

from jeffreys._cli.arguments import parser
from jeffreys._cli.histograms import note
from jeffreys._data import DataError
from jeffreys._utils.extras import needs


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 2 for bad input."""
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with needs("cli", "charset-normalizer, Matplotlib and Pillow", "The command line"):
            for package in "charset_normalizer", "matplotlib", "PIL":
                if find_spec(package) is None:  # to import them all would take a second
                    raise ImportError(f"No module named {package!r}")
        from jeffreys._cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
            commands.run(arguments)
    except BrokenPipeError:
        # The reader has left. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        note(f"error: {_describe(error)}")
        return 2
    return 0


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
