"""Results that show as a short table, in a terminal and in a notebook."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jeffreys._utils.types import Array

MAX_LINES = 12  # A table of this many lines fits a small terminal.
LONGEST_NAME = 34  # Two names of this many letters fit one line, beside its numbers.
RANK = re.compile(r"^(?:([a-z])__|D_\d+__|([dkpcofgs]):)")  # as QIIME, SILVA and SINTAX write it
# A lineage with no marks of rank is told from other names with semicolons by its first part.
DOMAIN = re.compile(
    "(?i)root|cellular organisms|bacteria|archaea|eukaryota|eukarya|viruses"
    "|fungi|metazoa|animalia|plantae|viridiplantae"
)
# XML forbids most of these, UTF-8 has no surrogates, and the rest reorder the text around them.
UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
ELLIPSIS = "\u2026"
LONG_FRACTION = re.compile(r"(?<=\d)(\.0*[1-9]\d\d)\d{2,}")
# Digits that follow a letter are part of a word, such as ENSG00000139618, which may be cut.
NUMBER = re.compile(
    rf"[<>\u2264\u2265]?=?[-+\u2212]?(?<![A-Za-z\d])\d{{1,20}}(\.\d{{1,20}}{ELLIPSIS}?)?"
    r"([eE][-+]?\d{1,3})?"
)
# To shorten more labels than this, only to compare them, would make a repr slow.
MAX_COMPARED_LABELS = 20_000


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
        if footer:
            html += f"<p>{escape(footer)}</p>"
        return html


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def largest(sizes: Array, most: int = MAX_LINES) -> Array:
    """Return the places of the largest sizes, rising."""
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def and_more(shown: int, count: int, noun: str) -> str:
    return f"... and {counted(count - shown, noun)}" if shown < count else ""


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
    return distinct_name(labels, bin) if labels else f"bin {bin}"


def distinct_name(labels: Sequence[object] | Array, place: int, longest: int = LONGEST_NAME) -> str:
    """Return a label's short name, with its place if another label may have that name too."""
    if len(labels) <= MAX_COMPARED_LABELS:
        return distinct_names(tuple(map(str, labels)), longest)[place]
    text = str(labels[place])
    name = short_name(text, longest)
    return name if name == text else f"{name} [{place}]"


@lru_cache(maxsize=4)
def distinct_names(texts: tuple[str, ...], longest: int) -> tuple[str, ...]:
    """Return the short names of all the labels. Those that are alike get their places too."""
    names = [short_name(text, longest) for text in texts]
    uses = Counter(names)
    return tuple(f"{name} [{i}]" if uses[name] > 1 else name for i, name in enumerate(names))


def short_name(label: object, longest: int = LONGEST_NAME) -> str:
    """Return one line for a bin or a cluster. A lineage becomes its last name, with any genus."""
    name = " ".join(str(label).split())
    name = UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], name)
    if ";" in name or "__" in name:
        parts = [part.strip() for part in re.split(r";|[|,](?=[a-z](?:__|:))", name)]
        if _is_lineage(parts):
            name = _taxon(parts) or name
    if len(name) > longest:
        name = LONG_FRACTION.sub(rf"\1{ELLIPSIS}", name)
    return name if len(name) <= longest else _without_middle(name, longest)


def _without_middle(name: str, longest: int) -> str:
    """Cut a name to about `longest`. Numbers stay whole, as a part would be another number."""
    head_end = longest // 2
    tail_start = len(name) - (longest - 1) // 2
    for number in NUMBER.finditer(name):
        if number.start() < head_end < number.end():
            head_end = number.end()
        if number.start() < tail_start < number.end():
            tail_start = number.start()
    if tail_start - head_end <= len(", "):  # as between the ends of an interval
        return name
    return name[:head_end] + ELLIPSIS + name[tail_start:]


def _is_lineage(parts: list[str]) -> bool:
    if DOMAIN.fullmatch(RANK.sub("", parts[0])):
        return True
    return all(RANK.match(part) for part in parts if part.strip("_"))


def _taxon(parts: list[str]) -> str:
    parts = [part for part in parts if RANK.sub("", part).strip("_")]
    if not parts:
        return ""
    found = RANK.match(parts[-1])
    rank = found and (found[1] or found[2])
    *above, last = (RANK.sub("", part) for part in parts)
    if rank == "t" and above:  # a strain
        return f"{_taxon(parts[:-1])} {last}"
    if above and (rank == "s" or last[0].islower()) and above[-1].strip("[]") not in last:
        return f"{above[-1]} {last}"
    return last
