"""The few names of rows and columns that settle what their cells are."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from jeffreys._cli.readers.tables.sums import MIN_PARTS, NEARLY, Lines
from jeffreys._utils.types import Array, Floats

# This heads a first column of row names.
NAME_COLUMN = re.compile(
    r"(?i:#.*|unnamed: 0|id|name|index|sample|row|label|key|bin|cluster|file|image|doc|document"
    r"|subject|patient|year|date|otu|taxon|gene|site|city|country|no\.?|nr\.?"
    r"|.*[ _.-](id|name|no)|(sample|row|doc|file)(id|name))"
    r"|.*[a-z](ID|Id)"
)
# These match names as `plain` writes them. No vocabulary has the words of SURE_CODE.
SURE_CODE = re.compile(
    r".+ (id|code|key|fips|zip|index)|(.+ )?(geoid|fips)( .+)?"
    r"|(zip|post)code|(tax|gene|sample|user|object)id|unnamed|timestamp"
)
CODE = re.compile(r"id|code|index|zip")
YEAR = re.compile(r"(.+ )?(year|yr|jahr|ann[eé]e|a[nñ]o)( .+)?")
CLASS = re.compile(r"(.+ )?(labels?|class|target|cluster|category|group)|y")
MEASURE = re.compile(r"(.+ )?length|age|population|latitude|longitude")
TOTAL = re.compile(r"(.+ )?((sub)?totals?|sum|summe|gesamt|insgesamt|totale)( .+)?|totalvotes")
# Histograms have names of all kinds, such as Total Recall, so fewer of them are suspect.
TOTAL_HISTOGRAM = re.compile(r"(grand |sub ?)?(totals?|sum|summe|gesamt|insgesamt|totale)|world")
STATISTIC = re.compile(
    r"(.+ )?(means?|averages?|avg|median|std|stdev|mittelwert|durchschnitt|moyenne|promedio)"
)
# These head, or name, rows that are bins, and the columns beside them.
TAXON = re.compile(r"(z?otu|asv)s?( ?(id|name))?|feature ?id|clade name|[kd] bacteria .+")
GENE = re.compile(r"(gene|transcript|feature|taxon)s?( ?(id|name))?|ens[a-z]{0,3}[gt]")
SAMPLE = re.compile(r"s|sample|gsm|[sed]rr|(.+ )?rep|.+ bam")
# These head the columns of a long table.
BIN = re.compile(r"(.+ )?(bin|word|term|token|taxon|otu|gene|feature|variable|party)( ?id)?")
COUNT = re.compile(r"(.+ )?(counts?|freq|frequency|value|reads|abundance)|n|(candidate)?votes")

# The reads that HTSeq, STAR and HUMAnN gave to no gene. Nothing in their values tells them apart.
_HTSEQ = "no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"
SURE_COUNTERS = {"no_feature", "N_noFeature", "UNMAPPED", "UNINTEGRATED", "UNGROUPED"}
SURE_COUNTERS |= {f"__{name}" for name in _HTSEQ}
COUNTERS = {*SURE_COUNTERS, *_HTSEQ, "N_unmapped", "N_multimapping", "N_ambiguous"}

RANK_SEPARATORS = "|;>/"
SAMPLED_NAMES = 50  # This many names show what most of them are like.
# A wider table may be a vocabulary or a list of genes, which keeps any labels near its ends.
MAX_HEADINGS = 100
NEAR_AN_END = 5
MAX_NAMES = 1000  # Matching a name is slow, so only this many of the largest lines may be totals.
MAX_LETTERS = 100  # No heading is longer, and the patterns are slow on long text.
MIN_GENES = 3  # With fewer other bins, a table is about the alignment, and its counters are bins.
YEARS = 1700, 2100  # Hardly any table has years outside this span.
MIN_CODE = 1000  # Numbers with fewer digits are as likely to be counts.
MANY_CELLS = 20  # Among this many counts, some are nearly always equal.
MAX_CLASS_SPREAD = 2  # The numbers of classes leave few gaps, so they reach this times their count.


def plain(name: str) -> str:
    """Write `totalVotes`, `TOTAL_VOTES` and `Total votes 2020` all as `total votes`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:MAX_LETTERS])
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def is_word(name: str) -> bool:
    """Tell whether a vocabulary may have the name, as it may have "age" and "total cost"."""
    return name.islower() and name.replace(" ", "").isalpha()


def _is_total(name: str, is_bin: bool) -> bool:
    if is_bin:
        is_gene = name.isalnum() and not name.isalpha()  # such as SUM1
        return bool(TOTAL.fullmatch(plain(name))) and not is_gene
    return bool(TOTAL_HISTOGRAM.fullmatch(name.lower().partition(" (")[0].rstrip(":")))


def likely_labels(count: int) -> Sequence[int]:
    if count <= MAX_HEADINGS:
        return range(count)
    return [*range(NEAR_AN_END), *range(count - NEAR_AN_END, count)]


def _stands_alone(names: Sequence[str], place: int) -> bool:
    """Tell whether a name is no phrase, and not one of a series such as code1, code2, code3."""
    name = names[place]
    is_phrase = is_word(name) and " " in name
    return not is_phrase and plain(name) != _stem_of(names)


def _is_heading(names: Sequence[str], place: int) -> bool:
    """Tell whether a name is neither a word among words, nor a numbered bin such as Age 0-4."""
    name = names[place]
    if any(map(str.isdigit, name)):
        return False
    return not is_word(name) or _stem_of(names) != ""


def _some(names: Sequence[str]) -> Sequence[str]:
    return names[:: len(names) // SAMPLED_NAMES + 1]


def _stem_of(names: Sequence[str] | None) -> str:
    """Return the stem that most names share, such as `otu` in Otu1, Otu2, Otu3, or else ""."""
    stems = Counter(map(plain, _some(names or [""])))
    ((stem, count),) = stems.most_common(1)
    return stem if count > max(stems.total() / 2, 1) else ""


def are_features(corner: str, rows: Sequence[str] | None, bins: Sequence[str] | None) -> bool:
    """Tell whether the rows seem to be taxa or genes, and the columns samples."""
    clues = [plain(corner), _stem_of(rows)]
    if any(map(TAXON.fullmatch, [*clues, plain(rows[0]) if rows and "__" in rows[0] else ""])):
        return True
    # A gene can be a histogram too, as of its codons.
    return any(map(GENE.fullmatch, clues)) and bool(SAMPLE.fullmatch(_stem_of(bins)))


def _parents(names: Sequence[str]) -> dict[int, int]:
    """Return for each name such as a|b|c the place of the nearest that starts it, as a|b does."""
    some = "".join(_some(names))
    separator = max(RANK_SEPARATORS, key=some.count)
    if separator not in some:
        return {}
    places = {name.rstrip(separator + " "): place for place, name in enumerate(names)}
    found = {}
    for name, place in places.items():
        parent = name.rpartition(separator)[0].rstrip()
        while parent and parent not in places:
            parent = parent.rpartition(separator)[0].rstrip()
        if parent:
            found[place] = places[parent]
    return found


def parent_ranks(lines: Lines, names: Sequence[str]) -> tuple[list[int], bool]:
    """Find the lines that hold others by name, as a|b holds a|b|c, and tell if they are sums."""
    children = defaultdict(list)
    for child, parent in _parents(names).items():
        if lines.sizes[parent] > 0:
            children[parent].append(child)
    exact = 0
    holding = 0
    for parent, parts in children.items():
        total = lines.cells(parent)
        rounding = lines.rounding(total, len(parts), total.max())
        excess = total - lines.added(np.array(parts))
        exact += bool((np.abs(excess) <= rounding).all())
        holding += bool((excess >= -rounding).all())
    # Where a lineage that ends early only has the reads that went no further, it is a bin.
    return sorted(children) if holding >= NEARLY * len(children) else [], exact == len(children)


def counters(names: Sequence[str]) -> list[int]:
    if SURE_COUNTERS.isdisjoint(names):
        return []
    found = [line for line, name in enumerate(names) if name in COUNTERS]
    return found if len(names) - len(found) >= MIN_GENES else []


def statistics(names: Sequence[str]) -> list[int]:
    """Find histograms with a name such as Mean. A bin may have one, as between Poor and Good."""
    places = likely_labels(len(names))
    return [line for line in places if STATISTIC.fullmatch(plain(names[line].partition("(")[0]))]


def named_totals(
    lines: Lines, live: Array, names: Sequence[str] | None, are_bins: bool
) -> set[int]:
    likely = {*lines.largest(live, MAX_NAMES).tolist(), int(live[0]), int(live[-1])}
    return {line for line in likely if names and _is_total(names[line], are_bins)}


def false_totals(
    lines: Lines, rest: Array, named: set[int], names: Sequence[str], are_bins: bool
) -> list[int]:
    """A bin may be called total too, so it must also be as large as a total would be."""
    found = []
    for line in sorted(named):
        others = rest[rest != line]
        sides = [others]
        if not is_word(names[line]):
            sides += [others[others < line][-MIN_PARTS:], others[others > line][:MIN_PARTS]]
        sums = (lines.added(side) for side in sides if len(side) >= MIN_PARTS)
        if not are_bins or any((lines.cells(line) >= NEARLY * each).all() for each in sums):
            found.append(line)
    return found


def labels(sample: Floats, names: Sequence[str]) -> dict[int, str]:
    """Say what the lines hold whose names are those of no counts.

    A vocabulary may have any plain word, so beside such a name the values must agree.
    """
    found = {}
    for line in likely_labels(len(names)):
        name = plain(names[line])
        cells = sample[line]
        if YEAR.fullmatch(name) and are_years(cells):
            found[line] = "years"
        elif SURE_CODE.fullmatch(name) or (CODE.fullmatch(name) and _may_be_codes(cells)):
            if _stands_alone(names, line):
                found[line] = "codes"
        elif CLASS.fullmatch(name) and line in (0, len(names) - 1) and _are_classes(cells):
            others = np.delete(sample, line, axis=0)[:: len(sample) // MANY_CELLS + 1]
            if _is_heading(names, line) or not any(map(_are_classes, others)):
                found[line] = "class labels"
        elif MEASURE.fullmatch(name) and _is_heading(names, line):
            found[line] = "measurements"
    return found


def are_years(cells: Floats) -> bool:
    return bool(((cells >= YEARS[0]) & (cells <= YEARS[1]) & (cells % 1 == 0)).all())


def _may_be_codes(cells: Floats) -> bool:
    return bool(len(set(cells)) == len(cells) >= MANY_CELLS or cells.min() >= MIN_CODE)


def _are_classes(cells: Floats) -> bool:
    """Classes are whole numbers from 0 or 1, and they repeat."""
    count = len(set(cells))
    are_few = count < len(cells) and cells.max() <= MAX_CLASS_SPREAD * count
    return bool(are_few and not (cells % 1).any())
