"""The labels of bins as JSON. One that JSON lacks is an object: {its kind: its parts}."""

import datetime
import json
from collections.abc import Callable
from decimal import Decimal
from importlib import import_module
from typing import Any

import numpy as np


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
    if (kind := type(label).__name__) not in KINDS:
        raise TypeError(
            f"a bin's label of type {kind}, {label!r}, cannot be saved. Label the bins with text."
        )
    return {kind: [*map(_plain, KINDS[kind][0](label))]}


def _label(tagged: dict[str, Any]) -> Any:
    ((kind, parts),) = tagged.items()
    return KINDS[kind][1](*parts)
