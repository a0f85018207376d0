"""The names of bins."""

import numpy as np


def column_names(X: object) -> list[str] | None:
    """Return the names of a data frame's columns, if they are all text."""
    names = list(getattr(X, "columns", ()))
    return [str(name) for name in names] if {*map(type, names)} in ({str}, {np.str_}) else None


def check_columns(names: list[str] | None, expected: list[str] | None, name: str) -> None:
    if names is None or expected is None or len(names) != len(expected):
        return
    for i, (got, wanted) in enumerate(zip(names, expected, strict=True)):
        if got != wanted:
            raise ValueError(
                f"{name} must have the same columns in the same order: column {i} is {got!r}, "
                f"and {wanted!r} was expected"
            )
