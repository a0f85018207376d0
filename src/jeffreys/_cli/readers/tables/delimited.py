"""A table in a text file, from its encoding to its histograms."""

import re

from jeffreys._cli.histograms import NamedRows, listing
from jeffreys._cli.readers.sources import Source, check_text_size, encoding_of
from jeffreys._cli.readers.tables.body import TableBody
from jeffreys._cli.readers.tables.cells import TableLine
from jeffreys._cli.readers.tables.layout import find_layout
from jeffreys._cli.readers.tables.roles import read_histograms
from jeffreys._cli.readers.tables.table import Table, choose
from jeffreys._cli.readers.tables.text import TableText, find_delimiter
from jeffreys._utils.tables import counted


def read_table(source: Source) -> NamedRows:
    arguments = source.arguments
    size = source.file.stat().st_size
    check_text_size(size)
    encoding = arguments.encoding or encoding_of(source.file)
    text = TableText(source.file, encoding, arguments.skip_lines or 0)
    delimiter = find_delimiter(text, arguments.delimiter)
    head = list(text.head(delimiter))
    if not head:
        raise ValueError("it is empty")

    is_users_text = source.format != "excel"
    remedy = "; see --delimiter" if is_users_text else ""
    layout = find_layout(head, arguments, remedy)
    choices = choose(arguments, layout.header or (), layout.columns.stop)
    inside = {*layout.columns, *choices.ignored, *choices.ids, *choices.counts, *choices.long}
    body = TableBody(text, delimiter, layout, inside, arguments, arguments.decimal)
    columns = [j for j in layout.columns if j not in choices.ignored]
    rows = size // min(len(delimiter.join(line.cells)) + 1 for line in layout.head)
    table = Table(
        layout.header, layout.head, columns, layout.text, choices, body.read, rows, remedy
    )
    found = read_histograms(table, source)

    skipped = [
        _quoted(layout.titles, "title line"),
        _quoted(body.comments, "comment"),
        _quoted(body.footer, "closing line"),
        counted(body.blank, "blank line"),
        counted(len({*range(layout.padded)} - inside), "empty column"),
    ]
    skipped = [each for each in skipped if not each.startswith("0")]
    if skipped:
        source.notes[0] += f"; skipped {', '.join(skipped)}"
    if is_users_text:
        mark = body.mark or "."
        source.notes[0] += f"; delimiter {delimiter!r}, decimal mark {mark!r}, encoding {encoding}"
        if not re.match("ascii|utf", encoding) and not arguments.encoding:
            source.notes[0] += " (if names look wrong, pass --encoding)"
    return found


def _quoted(lines: list[TableLine], noun: str) -> str:
    texts = [" ".join(filter(None, line.cells)) for line in lines]
    return f"{counted(len(lines), noun)} ({listing(texts)})"
