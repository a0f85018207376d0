"""What is done about the rows of a table that the evidence speaks against.

The rules are those for columns. But rows have names of every kind, so a name or an odd value
alone stops the command only where it suggests a total, in the first or the last row.
"""

import re
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jeffreys._cli.histograms import NamedRows, is_sparse, listing
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.evidence import COUNTER, MAX_NAMES, RANK, TOTAL, Finding, examine
from jeffreys._cli.readers.tables.table import as_rows
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

PLURALS = {TOTAL: "sums of others", RANK: "ranks above others", COUNTER: "an aligner's counters"}
# A table keeps its samples' years and labels within this many rows of an end.
NEAR_AN_END = 5
# Of more names than this, only those at the ends are read, since matching each is slow.
MAX_ROW_NAMES = 1000
# A larger table is judged with its doubtful bins, since a copy without them would exceed 128 MB.
MAX_COPIED_VALUES = 2**24


@dataclass
class RowJudge:
    arguments: Namespace
    notes: list[str]

    def without_ignored(self, found: NamedRows) -> NamedRows:
        """Totals are sought first too, because they may include the rows that are to go."""
        gone = self.arguments.ignored_rows.mask(found, self.notes.append)
        if gone.any() and not self.arguments.ignored_rows.keeps_the_rest:
            if not found.open_ended:
                found.values[gone] = np.nan_to_num(found.values[gone], posinf=0).clip(0)
            findings = examine(found.values.T, found.rows, max_names=MAX_ROW_NAMES, shapes=False)
            gone |= self._certain(found, [f for f in findings if not gone[f.place]])
        return found.without_rows(gone)

    def judged(self, found: NamedRows, doubtful: Sequence[int] = ()) -> NamedRows:
        """Leave out the rows that are certain to be no data. `doubtful` bins need not add up."""
        if self.arguments.ignored_rows.keeps_the_rest:
            return found
        values = found.values
        n, d = found.values.shape
        are_bins = self.arguments.transpose
        if doubtful and d - len(doubtful) > 1 and values.size <= MAX_COPIED_VALUES:
            values = np.delete(values, doubtful, axis=1)
        # The bins of several files are judged together, once they are stacked.
        findings = examine(
            values.T,
            found.rows,
            max_names=MAX_ROW_NAMES,
            shapes=are_bins and n <= MAX_NAMES and not found.open_ended,
            unnamed=not (are_bins and len(self.arguments.files) > 1),
        )
        if not found.open_ended:
            self._question(found, [f for f in findings if not f.certain and n > 2])
        return found.without_rows(self._certain(found, findings))

    def _certain(self, found: NamedRows, findings: list[Finding]) -> Array:
        gone = np.zeros(found.values.shape[0], bool)
        for kind, plural in PLURALS.items():
            places = [f.place for f in findings if f.certain and f.kind == kind]
            if places:
                gone[places] = True
                what = f"{counted(len(places), 'row')}, as {plural if len(places) > 1 else kind}"
                keep = keeping_flag(found.rows)
                self.notes.append(f"left out {what}: {_titles(found, places)} ({keep} keeps all)")
        return gone

    def _question(self, found: NamedRows, findings: list[Finding]) -> None:
        n = found.values.shape[0]
        likely = []
        for finding in findings:
            place = finding.place
            name = found.rows[finding.place] if found.rows else ""
            end = min(place, n - 1 - place)
            title = _titles(found, [place])
            leave = f"to leave it out, pass --ignore-row {as_rows(found, [place])}"
            if finding.kind == TOTAL and words.TOTAL_ROW.fullmatch(name):
                doubt = f"the row {title} is named as a total, but is not the sum of the others"
                if self.arguments.row_names:
                    continue
                is_word = self.arguments.transpose and name.isalpha() and name.islower()
                if finding.by_value or (end == 0 and not is_word):
                    raise ValueError(f"{doubt}; {leave}, and to keep it as data, pass --row-names")
            elif finding.kind == TOTAL and not finding.by_name:
                raise ValueError(
                    f"the row {title} is the sum of the others, perhaps by chance; {leave}, and to "
                    f"keep it as data, pass {keeping_flag(found.rows)}"
                )
            elif finding.by_name and finding.by_value:
                # Genes have names such as ID2 and SUM1.
                plain = not re.search(r"[0-9]|^(?i:all)?$", name) and end < NEAR_AN_END
                if finding.kind == RANK or (plain and self.arguments.transpose):
                    likely.append(finding)
        if likely:
            faults = [
                f"the row {_titles(found, [f.place])} looks like {f.kind}" for f in likely[:4]
            ]
            if len(likely) > len(faults):
                faults.append("...")
            them = "them" if len(likely) > 1 else "it"
            raise ValueError(
                f"{'; '.join(faults)}. To leave {them} out, pass "
                f"--ignore-row {as_rows(found, [f.place for f in likely])}. To count {them}, pass "
                f"{keeping_flag(found.rows)}"
            )


def without_sums_of_bins(found: NamedRows, keep: str, say: Callable[[str], None]) -> NamedRows:
    """Judge the bins of a long table, or of a stack of tables. The flag `keep` would prevent it."""
    values = found.values.tocsc() if is_sparse(found.values) else found.values
    findings = examine(values, found.bins, max_names=MAX_ROW_NAMES, shapes=False)
    gone = sorted({f.place for f in findings if f.certain})
    if not gone:
        return found
    names = listing([found.bins[j] if found.bins else str(j) for j in gone[:4]])
    say(f"left out {counted(len(gone), 'bin')}, as sums or counters: {names} ({keep} keeps all)")
    kept = np.delete(np.arange(values.shape[1]), gone)
    values = values[:, kept].tocsr() if is_sparse(values) else values.take(kept, axis=1)
    return replace(found, values=values, bins=found.bins and [found.bins[j] for j in kept])


def keeping_flag(rows: Sequence[str] | None) -> str:
    return "--ignore-row=" if "none" in (rows or ()) else "--ignore-row none"


def _titles(found: NamedRows, places: list[int]) -> str:
    if found.rows:
        return listing([found.rows[place] for place in places[:4]])
    numbers = as_rows(found, places[:3])
    return f"{numbers},..." if len(places) > 3 else numbers


def are_features(corner: str, found: NamedRows) -> bool:
    """Tell whether the rows seem to be taxa or genes, and the columns samples."""

    def stem(names: Sequence[str] | None) -> str:
        some = (names or ())[:: len(names or ()) // 50 + 1]
        return words.family([*map(words.plain, some)]) or ""

    clues = words.plain(corner), stem(found.rows)
    if any(map(words.TAXON.fullmatch, clues)):
        return True
    # A gene can be a histogram too, as of its codons.
    return any(map(words.GENE.fullmatch, clues)) and bool(words.SAMPLE.fullmatch(stem(found.bins)))
