"""Choose the kernels: a compiled target that this CPU can run, or the NumPy reference.

Callers write `_backend.sums.dense_means(...)`, so that `use` reaches them all.
"""

import os
import warnings
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from jeffreys._utils.messages import FallbackWarning

if TYPE_CHECKING:
    from jeffreys import _kernels as kernels
    from jeffreys._native.search import search
    from jeffreys._native.sums import sums

    __all__ = ["kernels", "search", "sums"]

NAMES = ("python", "baseline", "neon", "avx2", "avx512")
PARTS = ("kernels", "sums", "search")

name = "python"
built: tuple[str, ...] = ("python",)
available: tuple[str, ...] = ("python",)
compiler = "none"


def use(wanted: str) -> None:
    """Make `wanted` the backend of all later calls."""
    global name
    if wanted not in NAMES:
        raise ValueError(f"JEFFREYS_BACKEND must be one of {', '.join(NAMES)}; got {wanted!r}")
    if wanted not in available:
        reason = "this CPU cannot run it" if wanted in built else "those kernels are not built"
        raise ValueError(f"JEFFREYS_BACKEND is {wanted}, but {reason}; use {', '.join(available)}")
    if wanted == "python":
        modules = {part: import_module(f"jeffreys._reference.{part}") for part in PARTS}
    else:
        modules = {part: _built(part, wanted) for part in PARTS}
    globals().update(modules)
    name = wanted


def compiled(part: str) -> ModuleType:
    """Return a compiled module: of the backend in use, or else of the fastest one."""
    return _built(part, available[-1] if name == "python" else name)


def _built(part: str, target: str) -> ModuleType:
    return import_module(f"jeffreys._native.{part}_{target}")


def _choose() -> None:
    global built, available, compiler
    forced = os.environ.get("JEFFREYS_BACKEND", "").strip().lower()
    problems = []
    try:
        cpu = import_module("jeffreys._native.cpu")
        built = ("python", *cpu.built)
        available = ("python", *cpu.supported)
        compiler = cpu.compiler
    except ImportError as error:
        problems.append(error)
    if forced:
        use(forced)
        return
    while len(available) > 1:
        try:
            use(available[-1])
            return
        except ImportError as error:
            problems.append(error)
            available = available[:-1]
    warnings.warn(
        f"jeffreys could not load its compiled kernels ({problems[-1]}) and runs on the much "
        "slower python backend. Reinstall it with GCC or Clang, or set JEFFREYS_BACKEND=python.",
        FallbackWarning,
        stacklevel=2,
    )
    use("python")


_choose()
