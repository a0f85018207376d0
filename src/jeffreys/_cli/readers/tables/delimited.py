"""A table in a text file, from its encoding to its histograms."""

import re
from argparse import Namespace
from pathlib import Path

from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._cli.readers.sources import check_text_size
from jeffreys._cli.readers.tables.body import TableBody
from jeffreys._cli.readers.tables.layout import find_layout
from jeffreys._cli.readers.tables.roles import Roles
from jeffreys._cli.readers.tables.table import Table, numbers_in
from jeffreys._cli.readers.tables.text import TableText, find_delimiter, find_encoding
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import thread_count


def read_table(file: Path, shown: Path, arguments: Namespace, *, own: bool = False) -> NamedRows:
    """Read `file`, which notes call `shown`. If the text is our `own`, its form needs no notes."""

    def say(text: str) -> None:
        note(f"{shown}: {text}")

    check_text_size(file.stat().st_size)
    encoding, guessed = (arguments.encoding, False) if arguments.encoding else find_encoding(file)
    try:
        "".encode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown") from None
    if guessed:
        say(f"guessed the encoding {encoding}; if names look wrong, pass --encoding")
    if re.fullmatch("utf[-_]?8", encoding.lower()):
        encoding = "utf-8-sig"
    text = TableText(file, encoding, arguments.skip_lines)
    delimiter = find_delimiter(text, arguments.delimiter, numbers_in(arguments.ignore_column))
    head = list(text.head(delimiter))
    if not head:
        raise ValueError("it is empty")

    remedy = "" if own else "; see --delimiter"
    layout = find_layout(head, arguments, remedy)
    choices = layout.choices
    first_line = layout.head[0].number
    inside = {*layout.columns, *choices.ignored, *choices.ids, *choices.counts, *choices.long}
    body = TableBody(
        text,
        delimiter,
        first_line,
        layout.padded,
        inside,
        arguments.decimal,
        empty_is_zero=arguments.empty == "zero",
        threaded=thread_count(arguments.threads) > 1,
        is_ignored=arguments.ignored_rows.may_have,
        below_header=layout.header is not None,
        is_long=bool(choices.long),
    )
    columns = [j for j in layout.columns if j not in choices.ignored]
    line_size = min(len(delimiter.join(line.cells)) for line in layout.head[-20:]) + 1
    rows = file.stat().st_size // line_size
    table = Table(
        layout.header, layout.head, columns, layout.text, choices, body.read, rows, remedy
    )
    roles = Roles(table, arguments, shown)
    found = roles.read()

    for title in layout.titles:
        say(f"skipped line {title.number} as a title: {listing([c for c in title.cells if c])}")
    for comment in body.comments[:10]:
        say(f"skipped line {comment.number} as a comment: {listing(comment.cells)}")
    empty_columns = len({*range(layout.padded)} - inside)
    for count, what in [
        (len(body.comments[10:]), "more comment"),
        (body.blank, "blank line"),
        (empty_columns, "empty column"),
    ]:
        if count:
            say(f"skipped {counted(count, what)}")
    if not own:
        say(f"delimiter {delimiter!r}, decimal mark {body.mark or '.'!r}")
    roles.announce(found)
    return found
