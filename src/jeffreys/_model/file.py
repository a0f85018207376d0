"""A fit as an .npz file of plain arrays. docs/reference/model-file.md has the format."""

import datetime
import json
import math
import os
from collections.abc import Callable
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, get_args

import numpy as np

from jeffreys._data import NameKind, check_input, check_pseudocount, given_background
from jeffreys._metrics import METRICS
from jeffreys._model.codebook import checked_centers
from jeffreys._storage import FORMAT_VERSION, upgraded
from jeffreys._utils.checks import check_choice, check_number
from jeffreys._utils.files import npy_header, replacing
from jeffreys._utils.types import Array, CentroidKind

FORMAT = "jeffreys.KMeansResult"
FIRST_VERSION = 2  # format 1 had only pickles
# The kinds of type that each array may have, and its axes.
ARRAYS = {
    "centers": ("f", 2),
    "labels": ("iu", 1),
    "inertia": ("f", 0),
    "n_iter": ("iu", 0),
    "converged": ("b", 0),
    "history": ("f", 1),
    "smoothing": ("f", 0),
    "pseudocount": ("f", 0),
    "centroid": ("U", 0),
    "auto_mean": ("f", 1),
    "auto_largest": ("f", 0),
    "columns": ("U", 0),
    "column_kind": ("U", 0),
    "background": ("f", 1),
    "metric": ("U", 0),
    "input": ("U", 0),
}
MAX_PACKING = 50  # we write members unpacked, but a user may have packed them since


class ForeignFileError(ValueError):
    """A file that is whole, but not one that this release reads."""


def write_model(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields of a KMeansResult."""
    fields = {name: state.get(name) for name in ARRAYS}
    centers = checked_centers(fields["centers"], "centers")
    fields |= {name: float(state[name]) for name in ("inertia", "smoothing", "pseudocount")}
    fields |= {
        "centers": centers.astype("f" if np.asarray(state["centers"]).dtype == "f" else "d"),
        "labels": np.empty(0, np.int32) if state["labels"] is None else state["labels"],
        "background": np.asarray(
            [] if fields["background"] is None else fields["background"], float
        ),
        "columns": labels_as_text(state["columns"]),
        "column_kind": state["_book"]["bins"][1] or "",
    }
    fields["auto_mean"], fields["auto_largest"] = state["_book"]["auto"] or (np.empty(0), 0.0)
    arrays: dict[str, Any] = {name: np.asarray(value) for name, value in fields.items()}
    _fields(arrays)  # the user may have edited them, and what is written must load
    with replacing(Path(path)) as stand_in, open(stand_in, "wb") as file:
        np.savez(file, format=FORMAT, format_version=FORMAT_VERSION, **arrays)


def read_model(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of a KMeansResult."""
    with open(Path(path), "rb") as file:
        try:
            return _fields(_arrays(file))
        except ForeignFileError as error:
            raise ValueError(f"{path} {error}") from None
        except ImportError:
            raise
        except Exception as error:
            # The readers of zip, NumPy and JSON each have errors of their own.
            raise ValueError(f"{path} is a damaged model file: {error}") from error


def _arrays(file: BinaryIO) -> dict[str, Array]:
    from zipfile import ZipFile

    start = file.read(2)
    if start != b"PK":
        what = "a pickle, which is never opened" if start[:1] == b"\x80" else "no .npz archive"
        raise ForeignFileError(f"is not a jeffreys model file: it is {what if start else 'empty'}")
    with ZipFile(file) as archive:
        members = {name.removesuffix(".npy") for name in archive.namelist()}

        most = 2**24 + MAX_PACKING * os.fstat(file.fileno()).st_size

        def read(name: str) -> Array:
            if name not in members:
                raise ValueError(f"it lacks {name!r}")
            member = archive.getinfo(f"{name}.npy")
            if member.file_size > most:
                raise ValueError(f"{name} would unpack to {member.file_size:,} bytes")
            with archive.open(member) as stream:
                shape, dtype = npy_header(stream)
                # It is so read to its end, where its checksum is tested.
                if stream.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
                    raise ValueError(f"{name} is not of the size that its header gives")
                stream.seek(0)
                return np.asarray(np.lib.format.read_array(stream, allow_pickle=False))

        if "format" not in members or read("format").tolist() not in (FORMAT,):
            raise ForeignFileError(
                "is not a jeffreys model file: KMeansResult.save and --model write those"
            )
        version = read("format_version").tolist()
        if not isinstance(version, int) or version < FIRST_VERSION:
            raise ValueError(f"its format_version is {version!r}")
        if version > FORMAT_VERSION:
            raise ForeignFileError(
                f"is in format {version}, and this release of jeffreys reads formats up to "
                f"{FORMAT_VERSION}; upgrade jeffreys to load this newer file"
            )
        # Older formats lack some of today's arrays, and have one that is gone.
        stored = [name for name in [*ARRAYS, "smooths_later"] if name in members]
        arrays: dict[str, Any] = {name: read(name) for name in stored}
        if "centers" in arrays:  # an upgrade computes with them
            checked_centers(arrays["centers"], "centers")
        return upgraded(arrays | {"format_version": version}, "file")


def _fields(arrays: dict[str, Array]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, (kinds, axes) in ARRAYS.items():
        if name not in arrays:
            raise ValueError(f"it lacks {name!r}")
        array = arrays[name]
        if array.dtype.kind not in kinds or array.ndim != axes:
            raise ValueError(f"{name} cannot be {array.dtype} of shape {array.shape}")
        fields[name] = array.astype(array.dtype.newbyteorder("=")) if axes else array.item()
    k, d = checked_centers(fields["centers"], "centers").shape
    check_number(fields["smoothing"], "smoothing", below=1)
    check_pseudocount(fields["pseudocount"])
    check_choice(fields["centroid"], "centroid", get_args(CentroidKind))
    check_choice(fields["metric"], "metric", METRICS)
    check_input(fields["input"])
    check_choice(fields["column_kind"], "column_kind", ("", *get_args(NameKind)))
    columns = labels_from_text(fields["columns"])
    labels = fields["labels"]
    if columns is not None and not (isinstance(columns, list) and len(columns) == d):
        raise ValueError(f"columns must name the {d} bins of the centers")
    if len(labels) and not -1 <= labels.min() <= labels.max() < k:
        raise ValueError(f"labels must number the {k} centers")
    mean = fields.pop("auto_mean")
    largest = check_number(fields.pop("auto_largest"), "auto_largest")
    if len(mean) not in (0, d) or not ((mean > 0) & (mean <= 1)).all():
        raise ValueError(f"auto_mean must be empty, or hold a share for each of the {d} bins")
    background = fields["background"]
    column_kind = fields.pop("column_kind")
    return fields | {
        "background": given_background(background, None, d) if len(background) else None,
        "columns": columns,
        "labels": labels if len(labels) else None,
        "_book": {
            "bins": (columns, column_kind or None),
            "auto": (mean.astype(np.float64), largest) if len(mean) else None,
        },
    }


def _pandas() -> Any:
    try:
        return import_module("pandas")
    except ImportError:
        raise ImportError("the bins of this model have pandas labels; install pandas") from None


def _zone(name: str) -> Any:
    return import_module("zoneinfo").ZoneInfo(name)  # slow to import


def _moment_parts(moment: Any) -> tuple[str, ...]:
    """Add the name of the zone. Its offset at one moment does not tell when the clocks change."""
    zone = moment.tzinfo
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # of zoneinfo, and of pytz
    name = name or str(getattr(zone, "_filename", "")).partition("zoneinfo/")[2]  # of dateutil
    return (moment.isoformat(), name) if name else (moment.isoformat(),)


def _datetime(text: str, zone: str | None = None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment.astimezone(_zone(zone)) if zone else moment


def _time(text: str, zone: str | None = None) -> datetime.time:
    time = datetime.time.fromisoformat(text)
    return time.replace(tzinfo=_zone(zone)) if zone else time


def _timestamp(text: str, zone: str | None = None) -> Any:
    moment = _pandas().Timestamp(text)
    return moment.tz_convert(_zone(zone).key) if zone else moment


def _interval(left: Any, right: Any, closed: str) -> Any:
    # Files that lack the zone have two offsets across a clock change, which pandas refuses.
    if getattr(left, "tz", None) and left.tz != right.tz:
        right = right.tz_convert(left.tz)
    return _pandas().Interval(left, right, closed)


# By the name of the type: its parts, and the label that they make.
KINDS: dict[str, tuple[Callable[[Any], tuple[Any, ...]], Callable[..., Any]]] = {
    "tuple": (tuple, lambda *parts: parts),
    "bytes": (lambda x: (x.hex(),), bytes.fromhex),
    "Decimal": (lambda x: (str(x),), Decimal),
    "date": (lambda x: (x.isoformat(),), datetime.date.fromisoformat),
    "time": (_moment_parts, _time),
    "datetime": (_moment_parts, _datetime),
    "timedelta": (lambda x: (x.days, x.seconds, x.microseconds), datetime.timedelta),
    "Timestamp": (_moment_parts, _timestamp),
    "Timedelta": (lambda x: (x.isoformat(),), lambda text: _pandas().Timedelta(text)),
    "Period": (lambda x: (str(x), x.freqstr), lambda *parts: _pandas().Period(*parts)),
    "Interval": (lambda x: (x.left, x.right, x.closed), _interval),
}


def labels_as_text(labels: list[Any] | None) -> str:
    return json.dumps(None if labels is None else [*map(_plain, labels)])


def labels_from_text(text: str) -> Any:
    labels = json.loads(text, object_hook=_label)
    hash(tuple(labels or ()))  # a list is no label
    return labels


def _plain(label: Any) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    kind = type(label).__name__
    if kind not in KINDS:
        raise TypeError(
            f"a bin's label of type {kind}, {label!r}, cannot be saved. Label the bins with text."
        )
    return {kind: [*map(_plain, KINDS[kind][0](label))]}


def _label(tagged: dict[str, Any]) -> Any:
    ((kind, parts),) = tagged.items()
    return KINDS[kind][1](*parts)
