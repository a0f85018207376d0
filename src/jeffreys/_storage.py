"""What users store: its format version, the upgrades from older formats, and its public paths.

To change what is stored, raise FORMAT_VERSION and add a function to UPGRADES. An object's own
`__setstate__` only ever sees the newest format.
"""

import sys
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, Literal, TypeAlias

import numpy as np

from jeffreys._data import auto_smoothing_of_centers, block_of
from jeffreys._metrics import metric_named

State: TypeAlias = dict[str, Any]
# A clusterer is either k-means estimator, and a report is any result of assessing a fit.
Kind: TypeAlias = Literal[
    "accumulator",
    "classifier",
    "clusterer",
    "codebook",
    "file",
    "index",
    "report",
    "result",
    "transformer",
]

PUBLIC = "jeffreys"
FORMAT_VERSION = 7


def stamped(state: State) -> State:
    return {**state, "format_version": FORMAT_VERSION}


def upgraded(state: State, kind: Kind) -> State:
    """Return a stored state in the newest format, without its version."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"this {kind} was stored in format {version}, and this release of jeffreys reads "
            f"formats up to {FORMAT_VERSION}; upgrade jeffreys to load it"
        )
    for upgrade in UPGRADES[version - 1 :]:
        upgrade(state, kind)
    return state


class Stored:
    """A report whose attributes are pickled as they are, with the format version."""

    def __getstate__(self) -> State:
        return stamped(vars(self))

    def __setstate__(self, state: State) -> None:
        vars(self).update(upgraded(state, "report"))


def _to_format_2(state: State, kind: Kind) -> None:
    """Bins gained labels of any kind, and fits noted whether "auto" had come to 0."""
    if kind == "accumulator":
        state["column_kind"] = None
    elif kind == "result":
        state.setdefault("columns", None)
        state["_column_kind"] = None
        state["_smooths_later"] = False  # it does not say, so a 0 counts as asked for
    elif kind == "clusterer" and "smoothing_" in state:
        unsmoothed = not (state["smoothing_"] or state["_fitted_pseudocount"])
        state["_smooths_later"] = unsmoothed and state["smoothing"] == "auto"
        if "feature_names_in_" in state:
            state["_bins"] = state["feature_names_in_"].tolist(), "header"
        if "_sums" in state:
            state["_last_centres"] = np.array(state["cluster_centers_"])


def _to_format_3(state: State, kind: Kind) -> None:
    """Smoothing gained a background."""
    state["background"] = np.empty(0) if kind == "file" else None
    if kind == "accumulator":
        state["background_bins"] = None, None
    if "smoothing_" in state:
        state["background_"] = None


def _to_format_4(state: State, kind: Kind) -> None:
    """There came to be other metrics than J."""
    if kind in ("clusterer", "index", "result", "transformer"):
        state["metric"] = "jeffreys"
    if kind == "file":
        state["metric"] = np.array("jeffreys")
    if kind == "clusterer" and "smoothing_" in state:
        state["_fitted_metric"] = "jeffreys"


def _to_format_5(state: State, kind: Kind) -> None:
    """Accumulators gained groups."""
    if kind == "accumulator":
        state["n_groups"] = None


def _to_format_6(state: State, kind: Kind) -> None:
    """The classifier gained probabilities, and the graph of neighbors could be centered."""
    if kind == "classifier" and "classes_" in state:
        state["temperature_"] = 1.0
    if kind == "transformer":
        state["centered"] = False
        if "_index" in state:
            state["mean_divergences_"] = None


def _to_format_7(state: State, kind: Kind) -> None:
    """Every fit came to hold a codebook, and "auto" to follow the mass that empty bins hide.

    Accumulators gained keys, and sums that rows can leave. Rows could be logits.
    """
    if kind != "report":
        state["input"] = np.array("histograms") if kind == "file" else "histograms"
    if kind == "accumulator":
        state["keys"] = None
        state["sums"] = state["sums"] and _slot_sums(**state["sums"])
    elif kind == "codebook":
        state["centers"] = state.pop("centres")
        state["auto"] = _auto(state.pop("smooths_later"), state["centers"], state["metric"])
    elif kind == "file":
        auto = _auto(state.pop("smooths_later").item(), state["centers"], state["metric"].item())
        state["auto_mean"], state["auto_largest"] = map(np.array, auto or ([], 0.0))
    elif kind == "index":
        state["auto"] = None
        is_unsettled = state["smoothing"] == "auto" and not state["pseudocount"]
        may_smooth = is_unsettled and not metric_named(state["metric"]).finite
        if may_smooth and block_of(state["rows"], "Y").scan(0.0).empty_bins:
            state["smoothing"] = 0.1  # what "auto" came to
    elif kind == "transformer" and "_index" in state:
        state["centered_"] = state["mean_divergences_"] is not None
    elif kind == "result":
        normalize = state["centroid"] != "positive"
        steps = state["pseudocount"], state["smoothing"], normalize, state["background"]
        bins = state["columns"], state.pop("_column_kind", None)
        _add_book(state, state["centers"], state["metric"], steps, bins)
    elif kind == "classifier" and "classes_" in state:
        steps = *state.pop("_steps"), state["background_"]
        _add_book(state, state["centroids_"], "jeffreys", steps, (None, None))
    elif kind == "clusterer" and "smoothing_" in state:
        pseudocount = state.pop("_fitted_pseudocount")
        normalize = state.pop("_fitted_normalize")
        steps = pseudocount, state["smoothing_"], normalize, state["background_"]
        bins = state.get("_bins", (None, None))
        _add_book(state, state["cluster_centers_"], state.pop("_fitted_metric"), steps, bins)
        if "_last_centres" in state:
            state["_last_centers"] = state.pop("_last_centres")


def _slot_sums(high: Any, low: Any, exponent: Any) -> State:
    """A bin that all of a group's rows left empty had -inf for its logs, and now has a weight."""
    d = high.shape[1] // 2
    empty = np.isneginf(high[:, d:-1])
    sums = {"d": d, "exponent": np.array(exponent), "subtracted": np.full(len(high), -np.inf)}
    for name, part in ("high", high), ("low", low):
        weights = part[:, -1:]
        empty_weights = [empty * weights] if empty.any() else []
        logs = np.where(empty, 0.0, part[:, d:-1])
        sums[name] = np.hstack([part[:, :d], logs, *empty_weights, weights])
    return sums | {"has_decayed": True}  # its weights were rounded, as by a decay


def _add_book(state: State, centers: Any, metric: str, steps: tuple[Any, ...], bins: Any) -> None:
    book = dict(zip(["pseudocount", "smoothing", "normalize", "background"], steps, strict=True))
    auto = _auto(state.pop("_smooths_later", False), centers, metric)
    state["_book"] = book | {"metric": metric, "bins": bins, "auto": auto, "input": "histograms"}


def _auto(came_to_zero: bool, centers: Any, metric: str) -> Any:
    """An older fit did not keep the mean of its rows, so that of its centers stands in."""
    if not came_to_zero or metric_named(metric).finite:
        return None
    auto = auto_smoothing_of_centers(np.asarray(centers, float))
    return None if auto is None else tuple(auto)


UPGRADES = [_to_format_2, _to_format_3, _to_format_4, _to_format_5, _to_format_6, _to_format_7]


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
    "_special": ["lambertw0", "wrightomega"],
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
