"""Results that show as a short table, in a terminal and in a notebook."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jeffreys._utils.types import Array

MOST_LINES = 12
LONGEST_NAME = 34
RANK = re.compile(r"^(?:([a-z])__|D_\d+__|([dkpcofgs]):)")  # as QIIME, SILVA and SINTAX write it


class ShortTable(NamedTuple):
    title: str
    header: Sequence[str] = ()
    lines: Sequence[Sequence[object]] = ()  # the last column is text, and the others are numbers
    footer: str = ""


class ShownAsTable(ABC):
    @abstractmethod
    def _table(self) -> ShortTable: ...

    def __repr__(self) -> str:
        title, header, lines, footer = self._table()
        cells = [[*map(str, line)] for line in (header, *lines)] if lines else []
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)][:-1]
        body = ("  ".join([*map(str.rjust, line, widths), line[-1]]).rstrip() for line in cells)
        return "\n".join(filter(None, [f"{type(self).__name__}: {title}", *body, footer]))

    def _repr_html_(self) -> str:
        from html import escape

        def line_of(tag: str, cells: Sequence[object]) -> str:
            styles = [""] * (len(cells) - 1) + [' style="text-align: left"']
            pairs = zip(styles, cells, strict=True)
            return "".join(f"<{tag}{style}>{escape(str(cell))}</{tag}>" for style, cell in pairs)

        title, header, lines, footer = self._table()
        html = f"<p><b>{type(self).__name__}</b>: {escape(title)}</p>".replace("\n", "<br>")
        if lines:
            body = "".join(f"<tr>{line_of('td', line)}</tr>" for line in lines)
            html += f"<table><thead><tr>{line_of('th', header)}</tr></thead>"
            html += f"<tbody>{body}</tbody></table>"
        return html + f"<p>{escape(footer)}</p>" * bool(footer)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def largest(sizes: Array, most: int = MOST_LINES) -> Array:
    """Return the places of the largest sizes, rising."""
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def and_more(shown: int, count: int, noun: str) -> str:
    return f"... and {counted(count - shown, noun)}" * (shown < count)


def percent(share: float) -> str:
    """Write two digits, but never 100% for less than all."""
    if 0.995 <= share < 1 - 1e-12:
        return ">99%"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def listed(items: Sequence[str], room: int = 62) -> str:
    """Join as many of the first items as fit, but at least one."""
    ends = np.cumsum([len(item) + 2 for item in items])
    return ", ".join(items[: max(int((ends <= room).sum()), 1)])


def bin_name(labels: Sequence[object] | None, bin: int) -> str:
    return short_name(labels[bin]) if labels else f"bin {bin}"


def short_name(label: object, longest: int = LONGEST_NAME) -> str:
    """Return one line for a bin or a cluster. A lineage becomes its last name, with any genus."""
    name = " ".join(str(label).split())
    if ";" in name or "__" in name:
        name = _taxon([part.strip() for part in re.split(r";|[|,](?=[a-z](?:__|:))", name)]) or name
    if len(name) <= longest:
        return name
    return f"{name[: longest // 2]}\u2026{name[len(name) - (longest - 1) // 2 :]}"


def _taxon(parts: list[str]) -> str:
    if not (parts := [part for part in parts if RANK.sub("", part).strip("_")]):
        return ""
    rank = (found := RANK.match(parts[-1])) and (found[1] or found[2])
    *above, last = (RANK.sub("", part) for part in parts)
    if rank == "t" and above:  # a strain
        return f"{_taxon(parts[:-1])} {last}"
    if above and (rank == "s" or last[0].islower()) and above[-1].strip("[]") not in last:
        return f"{above[-1]} {last}"
    return last
