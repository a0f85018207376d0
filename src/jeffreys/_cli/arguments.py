"""The command line's flags."""

import argparse
import codecs
from glob import glob
from pathlib import Path
from typing import get_args

import jeffreys
from jeffreys._cli.readers import FORMATS
from jeffreys._utils.types import Algorithm, Input, Method, MetricName, Smoothing, StartName


def smoothing(text: str) -> Smoothing:
    return "auto" if text == "auto" else float(text)


def encoding(text: str) -> str:
    try:
        "".encode(text)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{text} is unknown") from None
    return "utf-8-sig" if codecs.lookup(text).name == "utf-8" else text


def positive_integer(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


def thread_count(text: str) -> int:
    return -1 if int(text) == -1 else positive_integer(text)


def whole_number(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return int(text)


def cluster_counts(text: str) -> int | range:
    first, colon, last = text.partition(":")
    try:
        counts = range(positive_integer(first), positive_integer(last if colon else first) + 1)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a positive integer, or a range such as 2:12; got {text!r}"
        ) from None
    if not counts:
        raise argparse.ArgumentTypeError(f"a range must rise; got {text!r}")
    return counts if colon else counts.start


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="jeffreys", description="Average and cluster histograms under the Jeffreys divergence."
    )
    top.add_argument("--version", action="version", version=f"jeffreys {jeffreys.__version__}")
    commands = top.add_subparsers(dest="command", required=True)

    centroid = _command(commands.add_parser("centroid", help="print bin,centroid"))
    centroid.add_argument(
        "--method", choices=get_args(Method), default="halley", help="of the solver"
    )

    cluster = _command(commands.add_parser("cluster", help="print id,cluster,divergence"))
    add = cluster.add_argument
    add(
        "-k",
        type=cluster_counts,
        required=True,
        help="the number of clusters, or a range such as 2:12 to keep the best silhouette of. "
        "From 1, as in 1:12, it is 1 if the rows differ only by counting noise",
    )
    add(
        "--init",
        choices=get_args(StartName),
        default="auto",
        help="the start (default auto: annealed for mostly empty rows, else k-means++)",
    )
    add("--seed", type=whole_number, default=0, metavar="N", help="of the starts (default 0)")
    add("--runs", type=positive_integer, default=1, metavar="N", help="keep the best of N starts")
    add(
        "--algorithm",
        choices=get_args(Algorithm),
        default="auto",
        help="fast gives a good clustering soon, rather than a converged one (default auto)",
    )
    add("--centers", type=Path, metavar="CSV", help="write the centers here, as they are smoothed")
    add("--model", type=Path, metavar="NPZ", help="save the fit here, for jeffreys predict")

    predict = commands.add_parser("predict", help="print id,cluster,divergence under a saved fit")
    predict.set_defaults(weights=None, positive=False, pseudocount=0.0)
    add = _command(predict, fits=False).add_argument
    add("--model", type=Path, required=True, metavar="NPZ", help="from jeffreys cluster --model")
    add(
        "--unknown-bins",
        choices=["error", "drop"],
        help="with drop, bins that the input lacks are 0, and those that the model lacks are left "
        "out. That is the default for files that list only the bins that they use",
    )
    for command in cluster, predict:
        command.add_argument(
            "--summary",
            type=Path,
            metavar="CSV",
            help="write each cluster's size and ten markers here, with their raw shares",
        )
    return top


def _command(command: argparse.ArgumentParser, fits: bool = True) -> argparse.ArgumentParser:
    add = command.add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="a table, a matrix, an image or a folder; - is standard input",
    )
    add("-o", "--output", type=Path, metavar="CSV", help="write here, not to standard output")
    add("--plot", type=Path, metavar="PNG", help="draw the result (.png, .svg or .pdf)")
    add(
        "--force",
        action="store_true",
        help="replace files that are not earlier outputs of the same kind; never an input",
    )
    add(
        "--input",
        choices=get_args(Input),
        default="histograms" if fits else None,
        help="with logits, each row stands for its softmax, and -inf is an empty bin"
        + ("" if fits else " (default: as in the fit)"),
    )
    if fits:
        add(
            "--metric",
            choices=get_args(MetricName),
            default="jeffreys",
            help="the divergence; kl is from the row to the center",
        )
        add(
            "--weights",
            metavar="NAME",
            help="totals, for each row's own; or a column, which is then no bin. "
            "With --transpose it is a row of the file",
        )
        add("--positive", action="store_true", help="do not normalize the rows")
        add(
            "--smoothing",
            type=smoothing,
            metavar="S",
            help="the share of a row that is spread over its bins, or auto (default auto, but a "
            "centroid that exists without smoothing gets none)",
        )
        add("--pseudocount", type=float, default=0.0, metavar="C", help="add this to every bin")
        add(
            "--background",
            choices=["mean"],
            help="spread the smoothing in proportion to the mean row, and not evenly",
        )
    add(
        "--transpose",
        action=argparse.BooleanOptionalAction,
        help="the histograms are the columns; --no-transpose confirms that they are the rows",
    )
    add("--threads", type=thread_count, metavar="N", help="by default, or if -1, all CPUs")
    add(
        "--format",
        choices=list(FORMATS),
        metavar="NAME",
        help=f"where the file does not tell: {', '.join(FORMATS)}",
    )
    add(
        "--ignore-row",
        action="append",
        default=[],
        metavar="LIST",
        help="leave out these rows of the file: names, numbers from 1, ranges and shell patterns. "
        "With none, or with --columns, nothing is guessed about the rest. May be repeated",
    )
    add("--key", metavar="NAME", help="the dataset, tensor, layer, 10x feature type or genome")
    add("--first-bin", type=int, choices=(0, 1), help="the number that svmlight bins start at")
    add("--bits", type=int, choices=range(8, 17), metavar="N", help="in use in 16-bit images")
    add("--sheet", metavar="NAME", help="of a workbook; by default, the only one with numbers")
    add(
        "--zero-formulas",
        action="store_true",
        default=None,
        help="a sheet's formulas are truly all 0, and not just uncomputed",
    )

    add = command.add_argument_group(
        "tables (all are detected, and refer to the file)"
    ).add_argument
    either = argparse.BooleanOptionalAction
    add("--header", action=either, help="the first line holds names")
    add("--row-names", action=either, help="the first column holds names")
    add("--skip-lines", type=whole_number, metavar="N", help="lines above the table")
    add("--empty", choices=["zero"], help="an empty cell, or NA, is 0")
    add("--delimiter", metavar="CHAR", help="a character, or tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", type=encoding, metavar="NAME", help="such as cp1250")

    add = command.add_argument_group(
        "columns", "A list is names, numbers from 1 or ranges, with commas: 2-6,Length"
    ).add_argument
    add("--id", metavar="LIST", help="these columns, joined, name the rows")
    add(
        "--ignore-column",
        action="append",
        default=[],
        metavar="LIST",
        help="leave these out; may be repeated",
    )
    add("--columns", metavar="LIST", help="exactly these are counts; nothing is guessed about them")
    add(
        "--long",
        metavar="ID,BIN[,COUNT]",
        help="one line for each row and bin; repeats add up; with no count, each line is 1",
    )
    add(
        "--ignore-bin",
        action="append",
        default=[],
        metavar="NAME",
        help="leave out this bin of a long table; may be repeated",
    )
    return command


def expanded(paths: list[Path]) -> list[Path]:
    """Expand the wildcards that the shell has left, as those of Windows do."""
    files = []
    for path in paths:
        matches = [] if path.exists() else sorted(map(Path, glob(str(path))))
        files += matches or [path]
    return files
