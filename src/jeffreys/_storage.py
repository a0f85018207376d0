"""What users pickle: the format version of objects, and the paths that name functions."""

import sys
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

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
        each.__module__ = PUBLIC


# The private paths by which format-1 pickles name public functions and classes.
OLD_PATHS = {
    "_accumulator": ["CentroidAccumulator"],
    "_centroid": ["CentroidResult", "frequency_centroid", "positive_centroid"],
    "_cluster": [],
    "_cluster.estimators": ["JeffreysKMeans", "MiniBatchJeffreysKMeans", "_Estimator"],
    "_cluster.kmeans": ["kmeans"],
    "_cluster.result": ["KMeansResult"],
    "_config": ["show_config"],
    "_divergence": ["divergence", "kl_divergence", "smooth"],
    "_kernels_avx2": ["lambertw0", "wrightomega"],
    "_kernels_avx512": ["lambertw0", "wrightomega"],
    "_kernels_baseline": ["lambertw0", "wrightomega"],
    "_neighbors": ["nearest", "pairwise_divergences"],
    "_reference.special": ["lambertw0", "wrightomega"],
}
OLD_NAMES = {"_Estimator": "JeffreysKMeans"}


def keep_old_paths() -> None:
    """Let every old path lead to the public name, whether or not its module still exists."""
    for path, names in OLD_PATHS.items():
        module = sys.modules.setdefault(f"{PUBLIC}.{path}", ModuleType(f"{PUBLIC}.{path}"))
        vars(module)["__getattr__"] = partial(_public_object, module.__name__, names)


def _public_object(path: str, names: list[str], name: str) -> Any:
    if name not in names:
        raise AttributeError(f"module {path!r} has no attribute {name!r}")
    return getattr(sys.modules[PUBLIC], OLD_NAMES.get(name, name))
