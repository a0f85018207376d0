"""The few names of rows and columns that settle what their cells are."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from jeffreys._cli.histograms import NamedRows
from jeffreys._cli.readers.tables.cells import any_number
from jeffreys._cli.readers.tables.sums import Lines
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
# These name no histogram. One may be called Total Recall, and a bin may be called Average.
SUMMARY = re.compile(
    r"(?i)((grand |sub ?)?(totals?|sum|summe|gesamt|insgesamt|totale)|world|(.+[ _])?(means?|avg"
    r"|averages?|median|std|stdd?ev|deviation|mittelwert|durchschnitt|moyenne|promedio)):?( ?\(.*)?"
)
# These head, or name, rows that are bins, and the columns beside them.
TAXON = re.compile(r"(z?otu|asv)s?( ?(id|name))?|feature ?id|clade name|[kd] bacteria .+")
GENE = re.compile(r"(gene|transcript|feature|taxon)s?( ?(id|name))?|ens[a-z]{0,3}[gt]")
SAMPLE = re.compile(r"s|sample|gsm|[sed]rr|(.+ )?rep|.+ bam")
# These head the columns of a long table.
BIN = re.compile(r"(.+ )?(bin|word|term|token|taxon|otu|gene|feature|variable|party)( ?id)?|age")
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
YEARS = set(range(1700, 2101))  # Hardly any table has years outside this span.
MIN_CODE = 1000  # Numbers with fewer digits are as likely to be counts.
MANY_CELLS = 20  # Among this many counts, some are nearly always equal.
NEARLY = 0.9  # A total that is stale, or lacks a part, still has this much of the sum.
MAX_CLASS_SPREAD = 2  # The numbers of classes leave few gaps, so they reach this times their count.


def plain(name: str) -> str:
    """Write `totalVotes`, `TOTAL_VOTES` and `Total votes 2020` all as `total votes`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:MAX_LETTERS])
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def is_word(name: str) -> bool:
    """Tell whether a vocabulary may have the name, as it may have "age" and "total cost"."""
    return name.islower() and name.replace(" ", "").isalpha()


def likely_labels(count: int) -> Sequence[int]:
    lines = range(count)
    return lines if count <= MAX_HEADINGS else [*lines[:NEAR_AN_END], *lines[-NEAR_AN_END:]]


def _stem_of(names: Sequence[str]) -> str:
    """Return the stem that most names share, such as `otu` in Otu1, Otu2, Otu3, or else ""."""
    stems = Counter(map(plain, names[:: len(names) // SAMPLED_NAMES + 1]))
    return next((stem for stem in stems if stems[stem] > max(stems.total() / 2, 1)), "")


def are_features(corner: str, found: NamedRows) -> bool:
    """Tell whether the rows seem to be taxa or genes, and the columns samples."""
    rows = found.rows or ()
    clues = [plain(corner), _stem_of(rows), *(plain(name) for name in rows[:1] if "__" in name)]
    # A gene can be a histogram too, as of its codons.
    are_genes = any(map(GENE.fullmatch, clues)) and SAMPLE.fullmatch(_stem_of(found.bins or ()))
    return bool(are_genes) or any(map(TAXON.fullmatch, clues))


def parent_ranks(lines: Lines, names: Sequence[str]) -> tuple[list[int], bool]:
    """Find the lines that hold others by name, as a|b holds a|b|c, and tell if they are sums."""
    some = "".join(names[:: len(names) // SAMPLED_NAMES + 1])
    separator = max(RANK_SEPARATORS, key=some.count)
    if separator not in some:
        return [], False
    places = {name.rstrip(separator + " "): place for place, name in enumerate(names)}
    children = defaultdict(list)
    for name, place in places.items():
        parent = name.rpartition(separator)[0].rstrip()
        while parent and parent not in places:
            parent = parent.rpartition(separator)[0].rstrip()
        if parent and lines.sizes[places[parent]] and lines.sizes[place]:
            children[places[parent]].append(place)
    exact = 0
    holding = 0
    for line, parts in children.items():
        total = lines.cells(line)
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


def named_totals(lines: Lines, live: Array, names: Sequence[str], are_bins: bool) -> set[int]:
    likely = np.r_[lines.largest(live, MAX_NAMES), live[:NEAR_AN_END], live[-NEAR_AN_END:]]
    named = {line: names[line][:MAX_LETTERS] for line in likely.tolist() if names}
    totals = {line for line, name in named.items() if TOTAL.fullmatch(plain(name))}
    if are_bins:  # A name such as SUM1 is that of a gene.
        return {line for line in totals if named[line].isalpha() or not named[line].isalnum()}
    summaries = {line for line, name in named.items() if SUMMARY.fullmatch(name)}
    # If every row is called a total, as in a collapsed pivot table, that sets none apart.
    return summaries if len(totals) == len(named) else summaries | totals


def labels(sample: Floats, names: Sequence[str]) -> dict[int, str]:
    """Say what the lines hold whose names are those of no counts.

    A vocabulary may have any plain word, so beside such a name the values must agree.
    """
    found = {}
    stem = _stem_of(names)
    for line in likely_labels(len(names)):
        name = plain(names[line])
        cells = sample[line]
        is_term = is_word(names[line])
        # A heading is neither a word among words, nor a numbered bin such as Age 0-4.
        is_heading = (stem or not is_term) and not re.search("[0-9]", names[line])
        may_be_codes = len(set(cells)) == len(cells) >= MANY_CELLS or cells.min() >= MIN_CODE
        if YEAR.fullmatch(name) and np.median(cells) // 1 in YEARS:  # One cell may be their total.
            found[line] = "years"
        elif SURE_CODE.fullmatch(name) or (CODE.fullmatch(name) and may_be_codes):
            if name != stem and not (is_term and " " in name):  # It is no series, and no phrase.
                found[line] = "codes"
        elif CLASS.fullmatch(name) and line in (0, len(names) - 1) and _are_classes(cells):
            others = np.delete(sample, line, axis=0)[:: len(sample) // MANY_CELLS + 1]
            if is_heading or not any(map(_are_classes, others)):
                found[line] = "class labels"
        elif MEASURE.fullmatch(name) and is_heading:
            found[line] = "measurements"
    return found


def are_years(cells: Iterable[str]) -> bool:
    return all(any_number(cell) in YEARS for cell in cells)


def _are_classes(cells: Floats) -> bool:
    """Classes are whole numbers from 0 or 1, and they repeat."""
    count = len(set(cells))
    return count < len(cells) and cells.max() <= MAX_CLASS_SPREAD * count and not any(cells % 1)
