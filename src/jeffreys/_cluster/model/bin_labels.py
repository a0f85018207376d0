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


# By the name of the type: its parts, and the label that they make.
KINDS: dict[str, tuple[Callable[[Any], tuple[Any, ...]], Callable[..., Any]]] = {
    "tuple": (tuple, lambda *parts: parts),
    "bytes": (lambda x: (x.hex(),), bytes.fromhex),
    "Decimal": (lambda x: (str(x),), Decimal),
    "date": (lambda x: (x.isoformat(),), datetime.date.fromisoformat),
    "time": (lambda x: (x.isoformat(),), datetime.time.fromisoformat),
    "datetime": (lambda x: (x.isoformat(),), datetime.datetime.fromisoformat),
    "timedelta": (lambda x: (x.days, x.seconds, x.microseconds), datetime.timedelta),
    "Timestamp": (lambda x: (x.isoformat(),), lambda text: _pandas().Timestamp(text)),
    "Timedelta": (lambda x: (x.isoformat(),), lambda text: _pandas().Timedelta(text)),
    "Period": (lambda x: (str(x), x.freqstr), lambda *parts: _pandas().Period(*parts)),
    "Interval": (lambda x: (x.left, x.right, x.closed), lambda *parts: _pandas().Interval(*parts)),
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
