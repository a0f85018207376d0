"""The named axes of xarray objects, which are paired by name where two such inputs meet."""

from typing import Any

from jeffreys._data.names import Names, row_order


def _dims(value: Any) -> tuple[Any, ...]:
    kind = type(value)
    return tuple(value.dims) if hasattr(kind, "dims") and hasattr(kind, "transpose") else ()


def labels_along(array: Any, axis: Any) -> Names | None:
    index = getattr(array, "xindexes", {}).get(axis)
    try:
        return None if index is None else Names(index.to_pandas_index())
    except TypeError:  # an index of another kind
        return None


def with_bins_last(first: Any, other: Any) -> Any:
    """Return `other`, transposed if the axis that holds the bins of `first` is not its last."""
    mine, theirs = _dims(first), _dims(other)
    return other.transpose(..., mine[-1]) if mine and mine[-1] in theirs[:-1] else other


def with_same_axes(p: Any, q: Any) -> tuple[Any, Any]:
    """Return p and q so that, broadcast by position, their axes and labels pair by name."""
    mine, theirs = _dims(p), _dims(q)
    shared = [axis for axis in mine if axis in theirs]
    if not shared:
        return p, q
    if len(shared) == len(theirs) and mine[-1] in shared:
        q = q.expand_dims([axis for axis in mine if axis not in shared]).transpose(*mine)
    elif len(shared) == len(mine):
        order = [axis for axis in theirs if axis != mine[-1]]
        q = q.transpose(*order, mine[-1])
        p = p.expand_dims([axis for axis in theirs if axis not in shared]).transpose(*q.dims)
    elif any(mine[::-1].index(axis) != theirs[::-1].index(axis) for axis in shared):
        raise ValueError(
            f"the axes of p and q, {mine} and {theirs}, do not pair up. Transpose them so that "
            "the bins come last and axes of one name have one place, or pass plain arrays."
        )
    # The last two axes are the rows and the bins, which are paired as those of any container are.
    for axis in p.dims[:-2]:
        if axis in shared and p.sizes[axis] == q.sizes[axis] > 1:
            places = row_order(labels_along(p, axis), labels_along(q, axis), "q", "p")
            q = q if places is None else q.isel({axis: places})
    return p, q
