"""The version, and the report of how the library is set up."""

import platform

import numpy as np

from jeffreys import _backend
from jeffreys._utils.threads import thread_count

__version__ = "0.3.0"


def show_config() -> None:
    """Print the version, the backends (in use, available and built), the threads and compiler.

    Examples
    --------
    >>> jeffreys.show_config()  # doctest: +ELLIPSIS
    jeffreys ...
    backend: ...
    """
    print(f"jeffreys {__version__}")
    print(f"backend: {_backend.name}")
    print(f"available backends: {', '.join(_backend.available)}")
    print(f"built backends: {', '.join(_backend.built)}")
    print(f"threads: {thread_count(None)}")
    print(f"compiler: {_backend.compiler}")
    print(f"platform: {platform.machine()}, Python {platform.python_version()}, ", end="")
    print(f"NumPy {np.__version__}")
