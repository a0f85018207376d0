"""Choose the kernels: a compiled target that this CPU can run, or the NumPy reference.

Callers write `_backend.sums.means(...)`, so that `use` reaches them all.
"""

import os
import warnings
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jeffreys import _assign as assign
    from jeffreys import _kernels as kernels
    from jeffreys import _screen as screen
    from jeffreys import _sparse_assign as sparse_assign
    from jeffreys import _sparse_sums as sparse_sums
    from jeffreys import _sums as sums

    __all__ = ["assign", "kernels", "screen", "sparse_assign", "sparse_sums", "sums"]

NAMES = ("python", "baseline", "avx2", "avx512")
PARTS = ("kernels", "sums", "assign", "sparse_sums", "sparse_assign")

name = "python"
available: tuple[str, ...] = ("python",)
compiler = "none"


def use(wanted: str) -> None:
    """Make `wanted` the backend of all later calls."""
    global name
    if wanted not in NAMES:
        raise ValueError(f"JEFFREYS_BACKEND must be one of {', '.join(NAMES)}; got {wanted!r}")
    if wanted not in available:
        reason = "this CPU cannot run it" if len(available) > 1 else "the kernels are not built"
        raise ValueError(f"JEFFREYS_BACKEND is {wanted}, but {reason}; use {', '.join(available)}")
    if wanted == "python":
        modules = {part: f"jeffreys._reference.{part}" for part in PARTS}
    else:
        modules = {part: f"jeffreys._{part}_{wanted}" for part in (*PARTS, "screen")}
    globals().update({part: import_module(module) for part, module in modules.items()})
    name = wanted


def compiled(part: str) -> ModuleType:
    """Return a compiled module: of the backend in use, or else of the fastest one."""
    return import_module(f"jeffreys._{part}_{available[-1] if name == 'python' else name}")


def _choose() -> None:
    global available, compiler
    forced = os.environ.get("JEFFREYS_BACKEND", "").strip().lower()
    problems = []
    try:
        cpu = import_module("jeffreys._cpu")
        available, compiler = ("python", *cpu.supported), cpu.compiler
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
        "slower python backend. Reinstall it with a C compiler, or set JEFFREYS_BACKEND=python.",
        RuntimeWarning,
        stacklevel=2,
    )
    use("python")


_choose()
