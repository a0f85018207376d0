"""The names that --format takes, and the flags that apply to each format."""

_COLUMNS = {"columns", "ignore_column", "id", "long", "empty", "row_names"}
_CELLS = _COLUMNS | {"header", "skip_lines", "decimal"}
_TEXT = _CELLS | {"delimiter", "encoding"}
FORMATS: dict[str, set[str]] = {
    "table": _TEXT,
    "mothur": _TEXT,
    "featurecounts": _TEXT,
    "excel": _CELLS | {"sheet", "zero_formulas"},
    "parquet": _COLUMNS,
    "h5ad": {"key"},
    "10x": {"key"},
    "loom": {"key"},
    "biom": set(),
    "matlab": {"key"},
    "svmlight": set(),
    "cluto": set(),
    "docword": set(),
    "mallet": set(),
    "mtx": set(),
    "npy": set(),
    "npz": {"key"},
    "image": set(),
}
SYNONYMS = {
    **dict.fromkeys(["csv", "tsv", "txt", "text"], "table"),
    **dict.fromkeys(["xlsx", "xls"], "excel"),
    **dict.fromkeys(["uci", "bow"], "docword"),
    "tenx": "10x",
    **dict.fromkeys(["libsvm", "ldac"], "svmlight"),
    "mat": "matlab",
    "mm": "mtx",
}


def format_name(text: str) -> str:
    name = text.lower().lstrip(".")
    return SYNONYMS.get(name, name)
