"""Regular lines of plain numbers, parsed by Arrow or NumPy. Any other line is a ValueError."""

import warnings
from importlib.util import find_spec
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from jeffreys._cli.readers.tables.cells import EMPTY
from jeffreys._cli.readers.tables.table import Rows
from jeffreys._utils.types import Floats

MAX_ARROW_COLUMNS = 1000  # Arrow spends some kilobytes on each column of each block
NULLS = sorted({"NaN", *(form for word in EMPTY for form in (word, word.upper(), word.title()))})


class LineForm(NamedTuple):
    delimiter: str
    mark: str | None  # while it is unknown, only whole numbers pass
    kinds: list[str]  # of each column: "count", "text" or "empty"
    names: list[int]  # the columns of text to return


def parse_block(block: str, form: LineForm, threaded: bool) -> Rows:
    """Return the rows. An empty cell is NaN, or else an error."""
    if len(form.kinds) <= MAX_ARROW_COLUMNS and find_spec("pyarrow"):
        return _by_arrow(block.encode(), form, threaded)
    return _by_numpy(block, form)


def as_matrix(table: Any) -> Floats:
    """Return an Arrow table of float64 as rows, with NaN for nulls."""
    if not (table.num_columns and table.num_rows):
        return np.empty((table.num_rows, table.num_columns))
    batches = [batch for batch in table.to_batches() if batch.num_rows]
    return np.vstack([np.asarray(batch.to_tensor(null_to_nan=True)) for batch in batches])


def _by_arrow(raw: bytes, form: LineForm, threaded: bool) -> Rows:
    import pyarrow as pa
    from pyarrow import csv

    types = {"count": pa.float64(), "text": pa.string(), "empty": pa.null()}
    schema = {str(column): types[kind] for column, kind in enumerate(form.kinds)}
    # Arrow's own memory, because its threads may let go of it while Python is shutting down.
    buffer = pa.allocate_buffer(len(raw))
    memoryview(buffer).cast("B")[:] = raw
    table = csv.read_csv(
        pa.BufferReader(buffer),
        csv.ReadOptions(use_threads=threaded, block_size=2**19, column_names=list(schema)),
        csv.ParseOptions(delimiter=form.delimiter),
        csv.ConvertOptions(column_types=schema, null_values=NULLS, decimal_point=form.mark or "\1"),
        pa.system_memory_pool(),  # its default pool holds on to much more
    )
    counts = [column for column, kind in enumerate(form.kinds) if kind == "count"]
    return as_matrix(table.select(counts)), [table.column(j).to_pylist() for j in form.names]


def _by_numpy(block: str, form: LineForm) -> Rows:
    if block.isspace() or "count" not in form.kinds:
        raise ValueError("no numbers")
    try:
        rows = _load(block, form, np.int64)  # several times faster than floats
    except (ValueError, DeprecationWarning):
        rows = _load(block, form, np.float64)
    runs = {int(name): rows[name] for name in rows.dtype.names}
    values = np.hstack([run for run in runs.values() if run.ndim == 2], dtype=float)
    cells = {column: run.tolist() for column, run in runs.items() if run.ndim == 1}
    stray = any(any(column) for j, column in cells.items() if form.kinds[j] == "empty")
    # NumPy takes every point for a decimal mark.
    points = block.count(".") - sum("".join(column).count(".") for column in cells.values())
    if stray or (points and form.mark != "."):
        raise ValueError("not plain")
    return values, [cells[column] for column in form.names]


def _load(block: str, form: LineForm, number: type) -> Any:
    """Return records with a field for each run of counts, and for each other column."""
    fields: list[Any] = []
    first = 0
    for kind, run in groupby(form.kinds):
        last = first + len(list(run))
        others = ((str(column), object) for column in range(first, last))
        fields += [(str(first), number, (last - first,))] if kind == "count" else others
        first = last
    options: Any = {"delimiter": form.delimiter, "quotechar": '"', "comments": None}
    with warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)  # or older releases cut 1e-3 to 0
        return np.loadtxt(block.split("\n"), fields, ndmin=1, **options)
