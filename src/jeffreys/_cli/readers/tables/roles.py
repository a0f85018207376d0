"""The one place that decides which columns of a table are counts.

What is certain is done, with a note. If there is a sign that a column holds no counts, the answer
is an error with the flags for each reading. A word that a vocabulary may have is no such sign.
"""

import re
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from jeffreys._cli.histograms import MOVED_VALUES, NamedRows, listing, note
from jeffreys._cli.readers.row_flags import named_weights, place_of_row
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import (
    any_number,
    bad_cell,
    is_text,
    mostly_text,
    rising,
    what_text_is,
)
from jeffreys._cli.readers.tables.evidence import RANK, TOTAL, Finding, examine
from jeffreys._cli.readers.tables.long import guess_long, read_long
from jeffreys._cli.readers.tables.rows import (
    RowJudge,
    are_features,
    keeping_flag,
    without_sums_of_bins,
)
from jeffreys._cli.readers.tables.table import Table, as_names, as_ranges
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Floats

# The first names in these programs' tables, and the one above the row names.
PROGRAMS = {
    "mothur": (["label", "group", "numotus"], 1),
    "featureCounts": (["geneid", "chr", "start", "end", "strand", "length"], 0),
}
ORIENTATIONS = (
    "If each column is a histogram, pass --transpose. If each row is one, pass --no-transpose"
)
# A wider table may be a vocabulary or a list of genes, in which any name can be a bin.
MAX_COLUMNS_JUDGED_BY_NAME = 100
MIN_CODE_LENGTH = 4  # Numbers with fewer digits are as likely to be counts.
MAX_LISTED = 6  # A message that named more columns would not be read.
# A rising column may number the rows once it is this long. The less regular the rise, the more
# often counts show it by chance.
MIN_RISE_BY_ONE = 3
MIN_EVEN_RISE = 5
MIN_UNEVEN_RISE = 8


@dataclass
class Roles:
    """Reads the histograms of one table. Notes wait, so that an error stands alone."""

    table: Table
    arguments: Namespace
    path: Path
    _notes: list[str] = field(default_factory=list)

    def read(self) -> NamedRows:
        return self._read_long() if self.table.choices.long else self._read_wide()

    def announce(self, found: NamedRows) -> None:
        kind = "bins" if self.table.choices.long else "header"
        note(f"{self.path}: {kind}: {listing(found.bins) if found.bins else 'none'}")
        note(f"{self.path}: row names: {listing(found.rows) if found.rows else 'none'}")
        for text in self._notes:
            note(f"{self.path}: {text}")

    def _read_wide(self) -> NamedRows:
        table = self.table
        chosen = self.table.choices.counts
        ids, aside = self._known_program()
        if not (ids or chosen):
            self._check_long()
        if not ids and table.columns and self._first_is_names():
            ids = table.columns[:1]
        if not (ids or chosen or aside) and self._last_is_names():
            ids = table.columns[-1:]
        rest = [j for j in table.columns if j not in {*ids, *aside}] if not chosen else []
        counts = chosen or [j for j in rest if j not in table.text]
        unused = sorted({*table.columns} - {*chosen, *ids}) if chosen else []
        if unused:
            self._notes.append(f"left out the columns that were not chosen: {as_ranges(unused)}")
        if not counts:
            raise ValueError(f"it has names but no numbers{table.remedy}")

        gathered = sorted(counts + table.choices.weights)
        values, names = table.gather(gathered, ids)
        if not len(values):
            raise ValueError("it has no numbers below its header")
        judge = RowJudge(self.arguments, self._notes)
        found = NamedRows(values, (names if any(names) else None) or table.index)
        found, of_columns = self._without_weights(found, gathered, judge)
        doubts: list[int] = []
        if not chosen:
            texts = [j for j in rest if j in table.text]
            counts, doubts = self._judge(found, counts, ids, texts)
        found.bins = table.header and [table.header[j] for j in counts]
        found.columns = counts
        found = judge.judged(found, doubts)
        if of_columns is not None:
            found.weights = of_columns[np.searchsorted(gathered, counts)]
        oriented = self.arguments.transpose is not None
        told = oriented or self.arguments.row_names or table.choices.ids or aside
        if ids and not told and len(counts) > 1 and are_features(table.name(ids[0]), found):
            raise ValueError(f"its rows seem to be taxa or genes. {ORIENTATIONS}")
        return found

    def _without_weights(
        self, found: NamedRows, columns: list[int], judge: RowJudge
    ) -> tuple[NamedRows, Floats | None]:
        """Take out the ignored rows and the weights. Those of `columns` are returned apart."""
        for column in self.table.choices.weights:
            found.weights = found.values[:, columns.index(column)].copy()
            found.values = _narrowed(found.values, [j != column for j in columns])
        name = named_weights(self.arguments)
        if not (self.arguments.transpose and name):
            return judge.without_ignored(found), None
        place = place_of_row(found, name)
        weights = found.values[place].copy()
        found = judge.without_ignored(found)
        places = np.arange(len(found.values)) if found.row_places is None else found.row_places
        if (places == place).all():
            raise ValueError("it has no rows but that of the weights")
        return found.without_rows(places == place), weights

    def _read_long(self) -> NamedRows:
        guesses = not self.arguments.ignored_rows.keeps_the_rest
        judge = RowJudge(self.arguments, self._notes)
        found = judge.judged(judge.without_ignored(read_long(self.table, guesses)))
        if not guesses or (len(self.arguments.files) > 1 and not self.arguments.transpose):
            return found
        return without_sums_of_bins(found, keeping_flag(found.rows), self._notes.append)

    def _known_program(self) -> tuple[list[int], range]:
        """Return the columns of row names, and those that a program is known to add."""
        table = self.table
        ids = self.table.choices.ids
        for program, (names, row_names) in PROGRAMS.items():
            if [name.lower() for name in (table.header or [])[: len(names)]] == names:
                ids = ids or [j for j in [row_names] if j in table.columns]
                added = [table.name(j) for j in range(len(names)) if j not in ids]
                if not table.choices.counts:
                    self._notes.append(f"left out what {program} adds: {', '.join(added)}")
                if program == "featureCounts" and self.arguments.transpose is None:
                    raise ValueError(f"its rows are genes. {ORIENTATIONS}")
                return ids, range(len(names))
            if self.arguments.format == program.lower():
                raise ValueError(f"the header of a {program} table starts with {', '.join(names)}")
        return ids, range(0)

    def _check_long(self) -> None:
        table = self.table
        guess = guess_long(table)
        if guess is None:
            return
        row, bin, *value = guess.columns
        advice = f"pass --long {as_names(guess.columns, table.header)}"
        reading = f"each line gives one bin of one row, with the bins in {table.title(bin)}"
        if not value:
            raise ValueError(f"it has no numbers{table.remedy}. If {reading}, {advice}")
        # Unless both signs agree, a column of numbers is as likely to be counts as to name rows.
        names_rows = row if guess.by_name and guess.by_value else None
        counts = [j for j in table.columns if j not in table.text and j != names_rows]
        labels = [j for j in table.columns if j not in counts]
        message = f"it looks like a long table: {reading}. To read it so, {advice}"
        if len(counts) > 1 or self.arguments.transpose:
            ids = f"--id {as_ranges(labels)} " if labels else ""
            message += f". If each line is a whole row, pass {ids}--columns {as_ranges(counts)}"
        raise ValueError(message)

    def _first_is_names(self) -> bool:
        table = self.table
        first = self.table.columns[0]
        if first in table.choices.counts[:1] or self.arguments.row_names is not None:
            return bool(self.arguments.row_names) and first not in table.choices.counts
        if len(table.columns) == 1:
            return False
        cells = table.cells(first)
        name = table.name(first)
        # A heading such as "id" claims that the column names the rows.
        claimed = bool(words.NAME_COLUMN.fullmatch(name))
        if not any(cells):
            if not (claimed or table.choices.counts):
                self._accept_empty_bin(first)
            return claimed
        if mostly_text(cells) or first in table.text or (table.header and not name):
            return True
        if table.choices.counts:
            return claimed

        # The column holds numbers, which may be codes or counts.
        if table.header:
            header = [table.name(j) for j in table.columns]
            if len({re.sub(r"[0-9.]+", "", name) for name in header}) == 1:
                return False  # All the names are alike, as are bin0, bin1 and bin2.
            shortest = min(map(len, cells))
            if name.lower() == "year" and rising(cells) is None and shortest == 1:
                claimed = False  # These are counts of the word "year".
            if is_text(name) and rising(header[1:]) is not None:
                claimed = True
            coded = words.SURE_CODE.fullmatch(words.plain(name)) and shortest >= MIN_CODE_LENGTH
            are_distinct = len(set(cells)) == len(cells)
            if (claimed or coded) and are_distinct and "".join(cells).isalnum():
                return True
        for line in table.head:
            if is_text(line.cell(first)):
                raise bad_cell(line, first, "is not a number. If it is a name, pass --row-names")
        if claimed or _may_number_rows(cells) or table.has_leading_zeros(first):
            raise ValueError(
                f"{table.title(first)} may be row names or counts; pass --row-names or "
                f"--no-row-names, or leave it out with --ignore-column {first + 1}"
            )
        return False

    def _accept_empty_bin(self, column: int) -> None:
        if not self.arguments.empty:
            raise ValueError(
                f"column {column + 1} is empty; if it is for names, pass --row-names, and "
                "if its cells mean 0, pass --empty zero"
            )
        self._notes.append(f"column {column + 1} is empty, and so is a bin of zeros")

    def _last_is_names(self) -> bool:
        """Text that repeats is a class label, which the user must settle."""
        table = self.table
        text_columns = [j for j in table.columns if j in table.text]
        if self.arguments.row_names is False or text_columns != table.columns[-1:]:
            return False
        cells = table.cells(table.columns[-1]) if len(table.columns) > 2 else []
        return len(cells) > 1 and len(set(cells)) == len(cells) and all(map(is_text, cells))

    def _judge(
        self, found: NamedRows, counts: list[int], ids: list[int], texts: list[int]
    ) -> tuple[list[int], list[int]]:
        """Take out of `found` what is certain to be no counts.

        Return the columns that are left, and the places among them of a few with telling names.
        """
        table = self.table
        n = len(found.values)
        names = found.rows
        first, last = (
            n > 2 and bool(names and words.TOTAL_ROW.fullmatch(names[i])) for i in (0, -1)
        )
        # The bins of several files are judged together, once they are stacked.
        judged = examine(
            found.values,
            table.header and [table.header[j] for j in counts],
            typical=slice(int(first), n - last),
            padded={i for i, j in enumerate(counts[:100]) if table.has_leading_zeros(j)},
            unnamed=self.arguments.transpose or len(self.arguments.files) == 1,
        )
        findings = [f._replace(place=counts[f.place]) for f in judged]
        sums = self._sums_with_ignored(counts)
        findings = sorted([*sums.values(), *(f for f in findings if f.place not in sums)])
        if self.arguments.row_names is False:
            findings = [f for f in findings if f.place != table.columns[0] or f.kind == TOTAL]
        gone = {f.place: f.kind for f in findings if f.certain}
        kept = [j for j in counts if j not in gone]
        likely = [f for f in findings if not f.certain and (f.by_value or self._is_no_bin(f.place))]
        if likely or texts:
            raise ValueError(self._readings(likely, texts, ids, kept))
        for column in list(gone)[:MAX_LISTED]:
            self._notes.append(f"left out {table.title(column)}, as {gone[column]}")
        if len(gone) > MAX_LISTED:
            self._notes.append(f"in all, left out the columns {as_ranges(gone)}")
        if gone:
            found.values = _narrowed(found.values, [j not in gone for j in counts])
        named = [f.place for f in findings if not f.certain]
        return kept, [kept.index(column) for column in named[:3]]

    def _is_no_bin(self, column: int) -> bool:
        """Tell whether a column's name is sign enough, as Age or user_id is, and "age" is not."""
        name = self.table.name(column)
        is_word = name.islower() and name.replace(" ", "").isalpha()
        is_numbered = any(map(str.isdigit, name))
        if is_word or is_numbered or len(self.table.columns) > MAX_COLUMNS_JUDGED_BY_NAME:
            return False
        plain = words.plain(name)
        return bool(words.SURE_CODE.fullmatch(plain) or words.SURE_MEASURE.fullmatch(plain))

    def _sums_with_ignored(self, counts: list[int]) -> dict[int, Finding]:
        """A total may include ignored columns. Those are never parsed, so the first lines tell."""
        table = self.table
        ignored = {j for j in table.choices.ignored - table.text if any(table.cells(j))}
        if not ignored:
            return {}
        columns = sorted({*counts, *ignored})
        head = np.array(
            [[any_number(line.cell(j)) or 0 for j in columns] for line in table.head], float
        )
        names = table.header and [table.name(j) if j < len(table.header) else "" for j in columns]
        found = (
            f._replace(place=columns[f.place])
            for f in examine(head.clip(0, 1e300), names, shapes=False)
        )
        return {f.place: f for f in found if f.certain and f.place not in ignored}

    def _readings(
        self, likely: list[Finding], texts: list[int], ids: list[int], counts: list[int]
    ) -> str:
        """Name the columns that seem to hold no counts, and the flags for each reading."""
        table = self.table
        faults = [f"{table.title(f.place)} looks like {f.kind}" for f in likely]
        for place, column in enumerate(texts):
            faults.insert(place, f"{table.title(column)} holds text")
        for line in table.head if texts else ():
            cell = line.cell(texts[0])
            if is_text(cell):
                faults[0] = f"{bad_cell(line, texts[0], what_text_is(cell))}: {faults[0]}"
                break
        odd = sorted(texts + [f.place for f in likely])
        totals = [f.place for f in likely if f.kind in (TOTAL, RANK)]
        them = "it" if len(odd) == 1 else "them"
        advice = [f"To leave {them} out, pass --ignore-column {as_names(odd, table.header)}"]
        labels = [j for j in odd if j not in totals]
        if labels:
            flags = f"--id {as_ranges(ids + labels)}"
            if totals:
                flags += f" --ignore-column {as_ranges(totals)}"
            advice.append(f"To name the rows by {them}, pass {flags}")
        if likely:
            what = "the numbers" if texts else them
            advice.append(f"To count {what}, pass --columns {as_ranges(counts)}")
        if len(faults) > MAX_LISTED:
            faults[MAX_LISTED:] = ["..."]
        return ". ".join(["; ".join(faults), *advice])


def _may_number_rows(cells: list[str]) -> bool:
    step = rising(cells)
    if step is None:
        return False
    if step == 0:
        return len(cells) >= MIN_UNEVEN_RISE
    return len(cells) >= (MIN_RISE_BY_ONE if step == 1 else MIN_EVEN_RISE)


def _narrowed(values: Floats, keep: list[bool]) -> Floats:
    """Drop columns in place, because a copy would double the memory."""
    flat = values.reshape(-1)
    mask = np.array(keep)
    width = sum(keep)
    for first, last in cut(len(values), MOVED_VALUES / len(keep)):
        flat[first * width : last * width] = values[first:last, mask].ravel()
    return flat[: len(values) * width].reshape(-1, width)
