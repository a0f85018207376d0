"""What users pickle: the format version of objects, and the paths that name functions."""

import copyreg
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

PUBLIC = "jeffreys"
FORMAT_VERSION = 7


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "format_version": FORMAT_VERSION}


def checked(state: dict[str, Any], owner: object) -> dict[str, Any]:
    """Return a stored state without its version. Its owner fills in what older formats lack."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"this {type(owner).__name__} was stored in format {version}, and this release of "
            f"jeffreys reads formats up to {FORMAT_VERSION}; upgrade jeffreys to load it"
        )
    return state


class Stored:
    """A result whose attributes are pickled as they are, with the format version."""

    def __getstate__(self) -> dict[str, Any]:
        return stamped(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked(state, self))


def publish(*objects: Any) -> None:
    """Make pickles name these by their public path, so that private modules stay free to move."""
    for each in objects:
        members = vars(each).values() if isinstance(each, type) else ()
        for method in members:
            if isinstance(method, FunctionType):
                method.__module__ = PUBLIC
        try:
            each.__module__ = PUBLIC
        except AttributeError:
            _publish_old_ufunc(each)


def _publish_old_ufunc(ours: np.ufunc) -> None:
    # Before NumPy 2.2 a ufunc has no __module__, and pickle takes any module that holds it.
    from pkgutil import resolve_name

    reduce_others = copyreg.dispatch_table[np.ufunc]

    def reduce(ufunc: np.ufunc) -> Any:
        if ufunc is ours:
            return resolve_name, (f"{PUBLIC}:{ufunc.__name__}",)
        return reduce_others(ufunc)

    copyreg.pickle(np.ufunc, reduce)


def keep_old_path(path: str, *names: str, **renamed: str) -> None:
    """Let pickles go on naming a module that is gone. Its names lead to public ones."""
    public_names = {name: name for name in names} | renamed

    def find(name: str) -> Any:
        if name not in public_names:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        return getattr(sys.modules[PUBLIC], public_names[name])

    sys.modules[path] = module = ModuleType(path)
    vars(module)["__getattr__"] = find
