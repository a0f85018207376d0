"""What the name of a row or a column says about its cells."""

import re
from collections import Counter
from collections.abc import Sequence

# Heads a first column of row names.
NAME_COLUMN = re.compile(
    r"(?i:#.*|unnamed: 0|id|name|index|sample|row|label|key|bin|cluster|file|image|doc|document"
    r"|subject|patient|year|date|otu|taxon|gene|site|city|country|no\.?|nr\.?"
    r"|.*[ _.-](id|name|no)|(sample|row|doc|file)(id|name))"
    r"|.*[a-z](ID|Id)"
)
# The rest match names as `plain` writes them. No vocabulary has the words of SURE_CODE.
SURE_CODE = re.compile(
    r".+ (id|code|key|nr|fips|zip|index|idx)|(.+ )?(geoid|fips|zcta)( .+)?"
    r"|(zip|post|area|bar)code|(tax|geo|gene|entrez|sample|row|doc|user|object|site)id"
    r"|(state|county|tract)fp|unnamed|timestamp"
)
CODE = re.compile(r"id|code|index|key|zip|plz|(.+ )?(no|number|num)|county|district|precinct|tract")
YEAR = re.compile(r"(.+ )?(year|yr|jahr|ann[eé]e|a[nñ]o|anno)( .+)?|season")
LABEL = re.compile(
    r"(.+ )?(label|class|target|cluster|category|group|type|batch)( (id|no))?"
    r"|labels|y|digit|outcome|species|condition|treatment|replicate|sex|gender|month|fold"
)
SURE_MEASURE = re.compile(
    r"(.+ )?(length|len)|width|depth|population|age|p ?h|latitude|longitude|elevation|temperature"
)
MEASURE = re.compile(SURE_MEASURE.pattern + "|start|end|size|area|date|lat|lon|long")
TOTAL = re.compile(
    r"(.+ )?(totals?|subtotal|tot|sums?|summe|gesamt|insgesamt|totale|totaal|suma)( .+)?"
    r"|total(votes|reads|counts?)|rowsums?|all|library size"
)
# Rows have names of all kinds, so fewer of them are suspect.
TOTAL_ROW = re.compile(
    r"(?i)(grand |sub-?)?(totals?|sum|summe|gesamt|totale|totaal|suma)(:| \(.*)?"
)
# The reads that HTSeq, STAR and HUMAnN gave to no gene. Nothing in their values tells them apart.
_HTSEQ = "no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique"
COUNTERS = {
    *_HTSEQ,
    *(f"__{name}" for name in _HTSEQ),
    *("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"),
    *("UNMAPPED", "UNINTEGRATED", "UNGROUPED"),
}
SURE_COUNTER = re.compile("__|no_feature|N_noFeature|UN")
# These head, or name, rows that are bins, and the columns beside them.
TAXON = re.compile(r"(z?otu|asv)s?( ?(id|name))?|feature ?id|clade name")
GENE = re.compile(r"(gene|transcript|feature|taxon)s?( ?(id|name))?|ens[a-z]{0,3}[gt]")
SAMPLE = re.compile(r"s|sample|gsm|[sed]rr|(.+ )?rep|.+ bam")
BIN = re.compile(
    r"(.+ )?(bin|word|term|token|taxon|otu|asv|gene|feature|variable|category|topic|species"
    r"|party|candidate|item|level|key)( ?(id|no|index|name))?"
)
COUNT = re.compile(
    r"(.+ )?(counts?|freq|frequency|value|reads|abundance|votes|weight|proportion|tf)"
    r"|n|cnt|candidatevotes"
)


def plain(name: str) -> str:
    """Write `totalVotes`, `TOTAL_VOTES` and `Total votes 2020` all as `total votes`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100])
    return " ".join(re.findall(r"[^\W\d_]+", spaced)).lower()


def family(names: Sequence[str]) -> str | None:
    """Return the stem that most `plain` names share, such as `otu` in Otu1, Otu2, Otu3."""
    stems = Counter(names[:: len(names) // 200 + 1])
    stem, count = max(stems.items(), key=lambda item: item[1], default=("", 0))
    return stem if count > max(stems.total() / 2, 1) else None
