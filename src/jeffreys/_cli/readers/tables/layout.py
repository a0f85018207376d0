"""Which lines of a table are its titles and header, and which column names its rows.

Where the cells do not settle it, the answer is an error that names the flag, never a guess.
"""

import re
from itertools import dropwhile

from jeffreys._cli.histograms import listing
from jeffreys._cli.readers.sources import Source
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.cells import TableLine, any_number, has_number, is_text, rising
from jeffreys._cli.readers.tables.table import Table, choose
from jeffreys._cli.readers.tables.text import is_remark, usual_widths

# This many lines show what a column holds, and take little time even in a very wide table.
SAMPLED_LINES = 20
SAMPLED_CELLS = 2500  # This many cells show what most of a wide line holds.
# This many counts hardly ever rise evenly by chance. A rise from 0 needs fewer.
SURE_RISE = 6
SURE_RISE_FROM_ZERO = 4
# Five counts rise by chance in one table of 120, so such an uneven rise is worth a question.
DOUBTFUL_RISE = 5
MIN_EVEN_RISE = 3  # Any two numbers that rise do so evenly.
# A first column may number the rows once it rises this long: by one, unevenly, or by another step.
# The less regular the rise, the more often counts show it by chance.
MIN_NUMBERED_ROWS = {1.0: 3, 0.0: 8}
MIN_STEPPED_ROWS = 5


class LaidOutTable(Table):
    """A table whose first lines show its parts. Its `span` is the columns that are in use."""

    def __init__(self, lines: list[TableLine], source: Source) -> None:
        arguments = source.arguments
        self.source = source
        self.arguments = arguments
        self.title_lines: list[TableLine] = []
        data = list(dropwhile(lambda line: is_remark(line, bool(arguments.empty)), lines[::-1]))
        if any(has_number(line.cells) for line in data):
            lines = data[::-1]
        width, self.padded = usual_widths(lines)
        self.head = [_uncommented(line, width) for line in lines]  # Only its data will stay.
        full = [line for line in self.head if line.padded == self.padded]
        numeric = [line for line in full if has_number(line.cells[::-1])]
        self.text = _text_columns((numeric or full)[-SAMPLED_LINES:], width)
        # A title may stand in the margin, and so may the name of an empty column.
        spanning = (numeric + [line for line in full if len(line.cells) >= width > 1]) or self.head
        margin = min(next(j for j, cell in enumerate(line.cells) if cell) for line in spanning)
        self.span = range(margin, width)

        may_have_header = arguments.header is not False
        levels = []
        while len(self.head) > 1:
            if may_have_header and self._starts_with_level():
                levels.append(self.head.pop(0))
            elif not levels and self._starts_with_title():
                self.title_lines.append(self.head.pop(0))
            else:
                break
        if may_have_header and len(self.head) > 1 and self.head[0].padded == width - 1:
            self._add_corner()
        has_header = may_have_header and (levels or arguments.header or self._starts_with_header())
        if has_header is None:
            line = f"line {self.head[0].number} ({listing(self.head[0].cells)})"
            raise ValueError(f"{line} may be bin names or counts; pass --header or --no-header")
        if has_header:
            self._take_header(levels)
        self.choices = choose(arguments, self.header or (), self.span.stop)
        self.columns = [j for j in self.span if j not in self.choices.ignored]

    def _starts_with_title(self) -> bool:
        line, following = self.head[:2]
        cells = line.cells[self.span.start :] or line.cells[-1:]
        width = len(self.span)
        if cells[0] == "#" and (len(cells) != width or following.cells[0] not in ("0", "1")):
            return True
        if not is_text(cells[0]) or sum(any_number(cell) is not None for cell in cells[1:]) > 1:
            return False
        names = [following.cell(j) for j in self.span if j not in self.text] or following.cells
        # A row of placeholders such as x, x, x is a bad row, and no header.
        is_above_names = _mostly_text(names) and len(set(names)) == len(names)
        if len(cells) != width:
            return is_above_names or len(cells) == 1 or len(cells) < width - 1
        is_prose = width == 1 or cells[0].startswith("#") or any(" " in cell for cell in cells)
        return is_above_names and is_prose and len(self.text) < width

    def _starts_with_level(self) -> bool:
        """Tell whether a line groups the names below it, with names that repeat or span cells."""
        line, header, *data = self.head
        groups = [cell for cell in line.cells[self.span.start + 1 :] if cell]
        names = [header.cell(j) for j in self.span[1:] if j not in self.text]
        fits = line.padded == header.padded and len(line.cells) <= self.span.stop
        are_few = 0 < len(set(groups)) < len(self.span) - (1 if line.cell(1) else 2)
        if not (data and names and fits and are_few):
            return False
        has_index = self._names_the_index(data[0], header)
        corners = line.cell(self.span.start), header.cell(self.span.start)
        if _mostly_text(names):  # Without these marks it is a detail, such as "Source, survey".
            return has_index or "" in corners or len({*corners}) == 1 or len({*names}) < len(names)
        is_numbered = not corners[0] and len(set(groups)) == 1 and rising(names) is not None
        period = len(set(names))
        repeats = 1 < period < len(names) and names == names[:period] * len(set(groups))
        are_years = _are_years(names, data[0].cells[-len(names) :])
        return _mostly_text(groups) and (has_index or is_numbered or repeats or are_years)

    def _names_the_index(self, line: TableLine, header: TableLine) -> bool:
        """Below a header of several lines, pandas puts the names of the index on their own line."""
        count = len(line.cells)
        is_short = count < self.span.stop and line.padded == header.padded
        return is_short and not has_number(line.cells) and not any(header.cells[1:count])

    def _add_corner(self) -> None:
        """Put each name of a line that is one short above its column. R heads no row names."""
        line, *rest = self.head
        has_row_names = self.arguments.row_names
        if has_row_names is None:
            has_row_names = 0 in self.text or rising([each.cell(0) for each in rest]) == 1
        if not (_mostly_text(line.cells) or (has_row_names and rising(line.cells) is not None)):
            return
        is_headed = words.NAME_COLUMN.fullmatch(line.cells[0]) or not has_row_names
        if is_headed and line.padded in self.text:
            return  # It is the last column, of text, that has no name.
        if not has_row_names:
            raise ValueError(
                f"line {line.number} has a name too few. If the first column holds names, pass "
                f"--row-names. If the line is a title, pass --skip-lines {line.number}"
            )
        self.head[0] = line._replace(cells=["", *line.cells], padded=line.padded + 1)

    def _starts_with_header(self) -> bool | None:
        """Tell whether the first line holds the names of the bins. It is None if it may."""
        first, *rest = self.head
        try:
            choices = choose(self.arguments, (), self.padded)
        except ValueError:  # The flags give columns by name.
            return True
        if len(choices.long) == 2:
            return _heads_occurrences(first, rest, choices.long)
        margin = self.span.start
        corner = first.cell(margin)
        corner_is_id = bool(words.NAME_COLUMN.fullmatch(corner))
        has_row_names = self.arguments.row_names or margin in {*self.text, *choices.ids}
        others = {*self.text, *choices.ids, *choices.ignored}
        counts = [j for j in self.span[1 if has_row_names else 0 :] if j not in others]
        counts = choices.counts or choices.long[2:] or counts
        cells = list(map(first.cell, counts))

        if not counts or _mostly_text([cell for cell in cells if cell]):
            # Repeated words beside a row's name may be placeholders for missing counts.
            may_be_a_row = has_row_names and is_text(corner) and not corner_is_id
            return None if may_be_a_row and len(set(cells)) < len(cells) else True
        if choices.long or not rest:
            return False

        # The cells are numbers, but the corner before them may show that they name bins.
        numbers = [cell for cell in cells if any_number(cell) is not None]
        if not corner and (has_row_names or rising([line.cell(margin) for line in rest]) == 1):
            return True
        if corner_is_id:
            return None if rising(numbers) is None else True
        if any(map(is_text, cells)):  # These may be names too, as in 2019, 2020, 2021, Total.
            is_likely = is_text(cells[0]) or len(numbers) >= SURE_RISE or words.are_years(numbers)
            return is_likely and len(numbers) >= MIN_EVEN_RISE and bool(rising(numbers))
        below = [list(map(line.cell, counts)) for line in rest[:SAMPLED_LINES]]
        return _numbers_name_bins(cells, below)

    def _take_header(self, levels: list[TableLine]) -> None:
        """Join the names in the first line with those of the `levels` above it."""
        line = self.head.pop(0)
        if not self.head:
            raise ValueError("it has no numbers below its header (or pass --no-header)")
        margin = self.span.start
        names = line.cells + [""] * (self.span.stop - len(line.cells))
        for level in levels[::-1]:
            if len({*filter(None, level.cells[margin + 1 :])}) > 1:
                names = _below_groups(names, level, margin)
            else:
                self.title_lines.append(level)
        if levels and len(self.head) > 1 and self._names_the_index(self.head[0], line):
            index = self.head.pop(0).cells
            names[: len(index)] = index
        self.header = names
        self.span = range(margin, len(names))


def _mostly_text(cells: list[str]) -> bool:
    # The step is odd, as an even one could see only every other kind of cell.
    some = cells[:: len(cells) // SAMPLED_CELLS | 1]
    return 2 * sum(map(is_text, some)) > len(some)


def _text_columns(lines: list[TableLine], width: int) -> set[int]:
    texts = set(filter(is_text, set().union(*(line.cells for line in lines))))
    odd = {j for line in lines for j, cell in enumerate(line.cells[:width]) if cell in texts}
    numbers = {j: sum(has_number([line.cell(j)]) for line in lines) for j in odd}
    return {j for j in odd if sum(line.cell(j) in texts for line in lines) > numbers[j]}


def _uncommented(line: TableLine, width: int) -> TableLine:
    """Undo the "# " that np.savetxt writes before its header."""
    first, *rest = line.cells
    if first == "#" and len(rest) == width:
        return line._replace(cells=rest, padded=line.padded - 1)
    if first.startswith("# ") and len(rest) == width - 1 > 0:
        return line._replace(cells=[first[2:], *rest])
    return line


def _below_groups(names: list[str], level: TableLine, margin: int) -> list[str]:
    joined = names[:margin]
    if names[margin] not in names[margin + 1 :]:  # It heads the row names, and is in no group.
        joined.append(names[margin] or level.cell(margin))
    group = ""
    for column in range(len(joined), len(names)):
        group = level.cell(column) or group  # A merged cell has its text only at its start.
        joined.append(f"{group} {names[column]}".strip())
    return joined


def _heads_occurrences(first: TableLine, rest: list[TableLine], long: list[int]) -> bool | None:
    """Judge the first line of a long table with no counts."""
    if any(first.cell(j) == line.cell(j) for line in rest for j in long):
        return False
    row, bin = map(first.cell, long)
    last = rest[-1] if rest else first
    has_usual_names = words.NAME_COLUMN.fullmatch(row) and words.BIN.fullmatch(words.plain(bin))
    heads_numbers = any(is_text(first.cell(j)) and has_number([last.cell(j)]) for j in long)
    if has_usual_names or heads_numbers:
        return True
    return False if has_number([row, bin]) else None


def _are_years(cells: list[str], below: list[str]) -> bool:
    """Tell whether several cells are years, and those below them are not."""
    return len(cells) > 1 and words.are_years(cells) and not words.are_years(below)


def _numbers_name_bins(cells: list[str], below: list[list[str]]) -> bool | None:
    """Judge the first line's `cells` by value: the names of bins rise, and counts seldom do."""
    step = rising(cells)  # This is 0 for an uneven rise.
    if _are_years(cells, below[0]):
        return True if step and len(cells) >= MIN_EVEN_RISE else None
    if step is None:
        return False
    from_zero = any_number(cells[0]) == 0
    others_rise = any(rising(each) is not None for each in below)
    if not step:
        is_long = len(cells) >= (SURE_RISE_FROM_ZERO if from_zero else DOUBTFUL_RISE)
        return None if is_long and not others_rise else False
    if not others_rise and len(cells) >= (SURE_RISE_FROM_ZERO if from_zero else SURE_RISE):
        return True
    return None if len(cells) >= MIN_EVEN_RISE or (from_zero and step == 1) else False


def find_row_names(table: Table) -> list[int]:
    """Return the first or the last column, or none."""
    columns = table.columns
    given = table.arguments.row_names
    may_be_first = len(columns) > (0 if given else 1) and columns[0] not in table.choices.counts
    if may_be_first and (given or (given is None and _first_is_names(table))):
        return columns[:1]
    may_be_last = given is None and not table.choices.counts and len(columns) > 2
    if not may_be_last or table.text.intersection(columns) != {columns[-1]}:
        return []
    cells = table.cells(columns[-1])  # If they repeat, they are classes, which the user settles.
    return columns[-1:] if len(set(cells)) == len(cells) > 1 and all(map(is_text, cells)) else []


def _first_is_names(table: Table) -> bool:
    column, *others = table.columns
    cells = table.cells(column)
    name = table.name(column)
    is_id = bool(words.NAME_COLUMN.fullmatch(name))
    if _mostly_text(cells) or column in table.text or (table.header and not name):
        return True
    if table.choices.counts or not any(cells):
        return is_id
    if table.header:
        if len({re.sub(r"[0-9.]+", "", table.name(j)) for j in table.columns}) == 1:
            return False  # All the names are alike, as are bin0, bin1 and bin2.
        if name.lower() == "year" and rising(cells) is None:  # It may count the word "year".
            is_id = words.are_years(cells)
        is_id = is_id or (is_text(name) and rising(list(map(table.name, others))) is not None)
        is_code = words.SURE_CODE.fullmatch(words.plain(name))
        if (is_id or is_code) and len(set(cells)) == len(cells) and "".join(cells).isalnum():
            return True
    step = rising(cells)
    is_numbered = step is not None and len(cells) >= MIN_NUMBERED_ROWS.get(step, MIN_STEPPED_ROWS)
    if is_id or is_numbered or table.has_zeros_first(column):
        raise ValueError(
            f"{table.titles([column])} may be row names or counts; pass --row-names or "
            f"--no-row-names, or leave it out with --ignore-column {column + 1}"
        )
    return False
