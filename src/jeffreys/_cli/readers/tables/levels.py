"""Headers of several lines, as pivot tables have."""

from jeffreys._cli.readers.tables.cells import TableLine, has_number, mostly_text, rising


def join_levels(lines: list[TableLine], width: int, padded: int) -> list[TableLine] | None:
    """Return the lines with such a header as one line, or None if they have none."""
    top = 0
    while top < len(lines) and not _groups_columns(lines[top], width, padded):
        if has_number(lines[top].cells[1:]) and len(lines[top].cells) >= width:
            return None
        top += 1
    last = top
    while last < len(lines) and _groups_columns(lines[last], width, padded):
        last += 1
    if last >= len(lines) - 1 or len(lines[last].cells) != width:
        return None
    names, below = lines[last], lines[last + 1]
    # pandas puts the names of the index on a line of their own.
    index = below.cells if len(below.cells) < width and not has_number(below.cells) else []
    if below.padded != padded or any(names.cells[1 : len(index)]):
        index = []
    lead = max(len(index), 1)
    levels = [_filled(line, lead, width) for line in lines[top:last]]
    levels = [level for level in levels if len(set(level)) > 1]
    numbered = not levels and rising(names.cells[lead:]) is not None
    if not index and (lines[top].cells[0] or not (mostly_text(names.cells[lead:]) or numbered)):
        return None
    bins = [" ".join(parts).strip() for parts in zip(*levels, names.cells[lead:], strict=True)]
    header = names._replace(cells=(index or [""]) + bins)
    return [*lines[:top], header, *lines[last + 1 + bool(index) :]]


def _groups_columns(line: TableLine, width: int, padded: int) -> bool:
    """Tell whether a line has names that repeat, or that span merged cells."""
    names = [cell for cell in line.cells[1:] if cell]
    fits = line.padded == padded and len(line.cells) <= width
    return fits and mostly_text(names) and len(set(names)) < width - 1 - (not line.cell(1))


def _filled(line: TableLine, lead: int, width: int) -> list[str]:
    names = [""]
    for column in range(lead, width):
        names.append(line.cell(column) or names[-1])
    return names[1:]
