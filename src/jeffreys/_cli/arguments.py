"""The command line's flags."""

import argparse
import re
from collections.abc import Callable
from glob import glob
from pathlib import Path
from typing import Any, get_args

import jeffreys
from jeffreys._cli.readers import FORMATS
from jeffreys._utils.types import Algorithm, Input, Method, MetricName, Smoothing, StartName

EITHER = argparse.BooleanOptionalAction
REPEATED: dict[str, Any] = {"action": "append", "default": []}
LISTS = "These refer to the file. A list has names, numbers from 1, ranges and patterns: 2-6,Len*"


def smoothing(text: str) -> Smoothing:
    return "auto" if text == "auto" else float(text)


def delimiter(text: str) -> str:
    character = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(character) != 1 or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"it must be one character, tab or space; got {text!r}")
    return character


def at_least(least: int) -> Callable[[str], int]:
    def integer(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"it must be at least {least}; got {text}")
        return int(text)

    return integer


def cluster_counts(text: str) -> int | range:
    match = re.fullmatch("([0-9]+)(?::([0-9]+))?", text)
    if not (match and 1 <= int(match[1]) <= int(match[2] or match[1])):
        expected = "a positive integer, or a range such as 2:12, which must rise"
        raise argparse.ArgumentTypeError(f"expected {expected}; got {text!r}")
    return range(int(match[1]), int(match[2]) + 1) if match[2] else int(match[1])


def parser() -> argparse.ArgumentParser:
    about = "Average and cluster histograms under the Jeffreys divergence."
    top = argparse.ArgumentParser(prog="jeffreys", description=about)
    top.add_argument("--version", action="version", version=f"jeffreys {jeffreys.__version__}")
    command = top.add_subparsers(dest="command", required=True).add_parser
    centroid = command("centroid", help="print bin,centroid")
    cluster = command("cluster", help="print id,cluster,divergence")
    predict = command("predict", help="print id,cluster,divergence under a saved fit")
    for each in centroid, cluster, predict:
        _add_common_flags(each)
    for each in centroid, cluster:
        each.set_defaults(input="histograms")
        add = each.add_argument
        add("--metric", choices=get_args(MetricName), default="jeffreys", help="the divergence")
        add("--weights", metavar="NAME", help="totals, for each row's own; or a column of the file")
        add("--positive", action="store_true", help="do not normalize the rows")
        add("--smoothing", type=smoothing, metavar="S", help="a share of each row, or auto")
        add("--pseudocount", type=float, default=0.0, metavar="C", help="add this to every bin")
        add("--background", choices=["mean"], help="smooth in proportion to the mean row")

    add = centroid.add_argument
    add("--method", choices=get_args(Method), default="halley", help="of the solver")

    add = cluster.add_argument
    add("-k", type=cluster_counts, required=True, help="clusters, or a range to try, such as 2:12")
    add("--init", choices=get_args(StartName), default="auto", help="the start (default auto)")
    add("--seed", type=at_least(0), default=0, metavar="N", help="of the starts (default 0)")
    add("--runs", type=at_least(1), default=1, metavar="N", help="keep the best of N starts")
    add("--algorithm", choices=get_args(Algorithm), default="auto", help="fast stops early")
    add("--centers", type=Path, metavar="CSV", help="write the centers here, as they are smoothed")
    add("--model", type=Path, metavar="NPZ", help="save the fit here, for jeffreys predict")

    add = predict.add_argument
    add("--model", type=Path, required=True, metavar="NPZ", help="from jeffreys cluster --model")
    add("--unknown-bins", choices=["error", "drop"], help="for bins that only one side has")
    predict.set_defaults(weights=None)

    for add in cluster.add_argument, predict.add_argument:
        add("--summary", type=Path, metavar="CSV", help="write each cluster's markers here")
    return top


def _add_common_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="or a folder, or - for standard input")
    add("-o", "--output", type=Path, metavar="CSV", help="write here, not to standard output")
    add("--plot", type=Path, metavar="PNG", help="draw the result (.png, .svg or .pdf)")
    add("--force", action="store_true", help="replace any file but an input or a read-only one")
    add("--input", choices=get_args(Input), help="a row of logits stands for its softmax")
    add("--threads", type=at_least(-1), metavar="N", help="by default, or if -1, all CPUs")

    add = command.add_argument_group("files").add_argument
    add("--format", choices=list(FORMATS), metavar="NAME", help=f"one of {', '.join(FORMATS)}")
    add("--transpose", action=EITHER, help="whether the histograms are the file's columns")
    add("--ignore-row", **REPEATED, metavar="LIST", help="leave these out; none keeps the totals")
    add("--key", metavar="NAME", help="the dataset, tensor, layer, 10x feature type or genome")
    add("--first-bin", type=int, choices=(0, 1), help="the number that svmlight bins start at")
    add("--bits", type=int, choices=range(8, 17), metavar="N", help="in use in 16-bit images")
    add("--sheet", metavar="NAME", help="of a workbook; by default, the only one with numbers")
    add("--zero-formulas", action="store_const", const=True, help="all formulas truly give 0")

    add = command.add_argument_group("tables", LISTS).add_argument
    add("--header", action=EITHER, help="the first line holds names")
    add("--row-names", action=EITHER, help="the first column holds names")
    add("--skip-lines", type=at_least(0), metavar="N", help="lines above the table")
    add("--empty", choices=["zero"], help="an empty cell, or NA, is 0")
    add("--delimiter", type=delimiter, metavar="CHAR", help="a character, or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--id", metavar="LIST", help="these columns, joined, name the rows")
    add("--ignore-column", **REPEATED, metavar="LIST", help="leave these out; may be repeated")
    add("--columns", metavar="LIST", help="exactly these are counts; nothing is guessed about them")
    add("--long", metavar="ID,BIN[,COUNT]", help="each line gives one bin of one row")
    add("--ignore-bin", **REPEATED, metavar="NAME", help="of a long table; may be repeated")


def expanded(paths: list[Path]) -> list[Path]:
    """Expand the wildcards that the shell has left, as those of Windows do."""
    files = []
    for path in paths:
        matches = [] if path.exists() else sorted(map(Path, glob(str(path))))
        files += matches or [path]
    return files
