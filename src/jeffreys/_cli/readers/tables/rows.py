"""What is done about the rows of a table that the evidence speaks against.

The rules are those for columns. But rows have names of every kind, so a name or an odd value
alone gives a warning only where it suggests a total, in the first or the last row.
"""

import re
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jeffreys._cli.histograms import NamedRows, counted, listing
from jeffreys._cli.readers.tables import words
from jeffreys._cli.readers.tables.choices import as_rows
from jeffreys._cli.readers.tables.evidence import COUNTER, MOST_NAMES, RANK, TOTAL, Finding, examine

PLURALS = {TOTAL: "sums of others", RANK: "ranks above others", COUNTER: "an aligner's counters"}
NEAR_AN_END = 5  # rows, within which a table keeps its samples' years and labels


@dataclass
class RowJudge:
    arguments: Namespace
    notes: list[str]
    warnings: list[str]

    def judged(self, found: NamedRows, doubtful: Sequence[int] = ()) -> NamedRows:
        """Leave out the rows that are certain to be no data. `doubtful` bins need not add up."""
        if self.arguments.ignored_rows.keeps_the_rest:
            return found
        values, (n, d) = found.values, found.values.shape
        if doubtful and d - len(doubtful) > 1 and values.size <= 2**24:
            values = np.delete(values, doubtful, axis=1)
        shapes = self.arguments.transpose and n <= MOST_NAMES and not found.open_ended
        findings = examine(values.T, found.rows, most_names=1000, shapes=shapes)
        if not found.open_ended:
            self._question(found, [f for f in findings if not f.certain and n > 2])
        gone = np.zeros(n, bool)
        for kind, plural in PLURALS.items():
            if places := [f.place for f in findings if f.certain and f.kind == kind]:
                gone[places] = True
                what = f"{counted(len(places), 'row')}, as {plural if places[1:] else kind}"
                self.notes.append(
                    f"left out {what}: {_titles(found, places)} (--ignore-row none keeps all)"
                )
        return found.without_rows(gone)

    def _question(self, found: NamedRows, findings: list[Finding]) -> None:
        n, likely = found.values.shape[0], []
        for finding in findings:
            place, name = finding.place, found.rows[finding.place] if found.rows else ""
            end, title = min(place, n - 1 - place), _titles(found, [place])
            leave = f"to leave it out, pass --ignore-row {as_rows(found, [place])}"
            if finding.kind == TOTAL and words.TOTAL_ROW.fullmatch(name):
                doubt = f"the row {title} is named as a total, but is not the sum of the others"
                if self.arguments.row_names:
                    continue
                if finding.by_value:
                    raise ValueError(f"{doubt}; {leave}, and to keep it as data, pass --row-names")
                self.warnings += [f"{doubt}, so it is kept as data; {leave}"] * (end == 0)
            elif finding.kind == TOTAL and not finding.by_name:
                self.warnings.append(f"kept the row {title}, the sum of the others; {leave}")
            elif finding.by_name and finding.by_value:
                # Genes have names such as ID2 and SUM1.
                plain = not re.search(r"[0-9]|^(?i:all)?$", name) and end < NEAR_AN_END
                likely += [finding] * (finding.kind == RANK or (plain and self.arguments.transpose))
        if likely:
            faults = [
                f"the row {_titles(found, [f.place])} looks like {f.kind}" for f in likely[:4]
            ]
            them = "them" if likely[1:] else "it"
            raise ValueError(
                f"{'; '.join(faults)}{'; ...' * (len(likely) > 4)}. To leave {them} out, pass "
                f"--ignore-row {as_rows(found, [f.place for f in likely])}. To count {them}, pass "
                f"--ignore-row{'=' if 'none' in (found.rows or ()) else ' none'}"
            )


def _titles(found: NamedRows, places: list[int]) -> str:
    if found.rows:
        return listing([found.rows[place] for place in places[:4]])
    return as_rows(found, places[:3]) + ",..." * (len(places) > 3)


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
