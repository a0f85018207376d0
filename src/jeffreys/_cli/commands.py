"""`jeffreys centroid`, `jeffreys cluster` and `jeffreys predict`."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jeffreys
from jeffreys._cli import output
from jeffreys._cli.histograms import NamedRows, note
from jeffreys._cli.readers import read_files
from jeffreys._cli.readers.pairing import in_bins_of
from jeffreys._cli.targets import staged
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

# A fit holds about ten arrays of the centers' size, so this is a tenth of the limit on values.
MAX_CENTER_VALUES = 200_000_000
Outputs = dict[str, Path]  # It has the file to write for each flag that was given.


@own_floating_point
def run(arguments: Namespace) -> None:
    """Check the flags and the output files, run one command, and write its table."""
    arguments.plot_format = (arguments.plot and arguments.plot.suffix[1:].lower()) or "png"
    if arguments.plot_format not in output.MAKER_KEYS:
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {arguments.plot}")
    with staged(arguments) as outputs:
        if arguments.command == "predict":
            arguments.fit = jeffreys.load(arguments.model)
            arguments.input = arguments.input or arguments.fit.input
            data = in_bins_of(arguments.fit, read_files(arguments), arguments)
        else:
            _check_options(arguments)
            data = read_files(arguments)
            data.weights = "totals" if arguments.weights == "totals" else data.weights
            _check_bins(data, arguments)
        commands = {"centroid": _centroid, "cluster": _cluster, "predict": _predict}
        try:
            text = commands[arguments.command](data, arguments, outputs)
        except DataError as error:
            raise ValueError(_with_flags_and_names(error, data)) from None
        if "output" in outputs:
            output.write_text(outputs["output"], text)
    n, d = data.values.shape
    note(f"{counted(n, 'histogram')} of {counted(d, 'bin')}")
    if "output" not in outputs:
        # The files come first, so that they are not lost if the reader of a pipe leaves early.
        output.write_text(None, text)


def _centroid(data: NamedRows, arguments: Namespace, outputs: Outputs) -> Iterable[str]:
    options = _options(data, arguments)
    centroid = None
    if arguments.smoothing is None:  # By default, smooth only if there is no centroid without it.
        with suppress(DataError):
            centroid = _solve(data, options | {"smoothing": 0.0, "background": None}, arguments)
            options["smoothing"] = 0.0
    if centroid is None:
        if options["smoothing"] == "auto" or arguments.background:
            # A centroid does not tell what "auto" and "mean" come to, but a fit of one does.
            fit = jeffreys.kmeans(data.values, 1, max_iter=1, init="random", **options)
            options.update(smoothing=fit.smoothing, background=fit.background)
        centroid = _solve(data, options, arguments)
    if not (arguments.positive or arguments.pseudocount):
        data.note_blanks(data.blank_rows(arguments.input))
    if "plot" in outputs:
        summary = _summary(data, np.zeros(data.values.shape[0], np.int32), arguments)
        is_smoothed = bool(options["smoothing"] or arguments.pseudocount)
        figure = output.centroid_figure(summary, centroid, arguments.metric, is_smoothed)
        output.save_plot(figure, outputs["plot"], arguments.plot_format)
    return output.centroid_text(data.bins, centroid)


def _solve(data: NamedRows, options: dict[str, Any], arguments: Namespace) -> Array:
    shared = {name: options[name] for name in options.keys() - {"metric", "centroid"}}
    if arguments.positive:
        centroid = jeffreys.positive_centroid(data.values, **shared)
    elif arguments.metric == "jeffreys":
        centroid = jeffreys.frequency_centroid(data.values, method=arguments.method, **shared)
    else:
        centroid = jeffreys.centroid(data.values, metric=arguments.metric, **shared)
    _note_settings(Namespace(**options))
    return centroid


def _cluster(data: NamedRows, arguments: Namespace, outputs: Outputs) -> Iterable[str]:
    k = arguments.k
    largest = k if isinstance(k, int) else k[-1]
    n, d = data.values.shape
    if largest > (n if isinstance(k, int) else n - 1):  # A silhouette needs a cluster of two.
        raise ValueError(f"-k reaches {largest:,}, but there are only {counted(n, 'histogram')}")
    if largest * d > MAX_CENTER_VALUES:
        raise ValueError(f"-k times the bins is {largest * d:,}; the most is {MAX_CENTER_VALUES:,}")
    options = _options(data, arguments)
    options.update(init=arguments.init, n_init=arguments.runs, algorithm=arguments.algorithm)
    options.update(random_state=arguments.seed, verbose=True)
    choice = None
    if isinstance(k, int):
        model = jeffreys.kmeans(data.values, k, **options)
    else:
        choice = jeffreys.choose_k(data.values, k, n_resamples=0, **options)
        note(f"by the silhouettes under J, kept {repr(choice).removeprefix('KChoice: ')}")
        model = choice.result
    bins: Any = data.bins
    note(repr(replace(model, columns=bins)).removeprefix("KMeansResult: "))
    _note_settings(model)
    if "centers" in outputs:
        output.write_text(outputs["centers"], output.centers_text(data.bins, model.centers))
        if model.smoothing or model.pseudocount:
            note(f"the values in {arguments.centers} are smoothed; --summary has the raw shares")
    if "model" in outputs:
        output.write_model(model, data.bins, outputs["model"])
    return _clusters_text(data, model, choice, arguments, outputs)


def _predict(data: NamedRows, arguments: Namespace, outputs: Outputs) -> Iterable[str]:
    model = replace(arguments.fit, input=arguments.input)
    _note_settings(model)
    model.labels = model.predict(data.values, n_threads=arguments.threads)
    return _clusters_text(data, model, None, arguments, outputs)


def _clusters_text(
    data: NamedRows, model: Any, choice: Any, arguments: Namespace, outputs: Outputs
) -> Iterable[str]:
    """Write the summary and the plot of the clusters, and return each row's line."""
    data.note_blanks(model.labels < 0)
    if "summary" in outputs or "plot" in outputs:
        summary = _summary(data, model.labels, arguments)
        if "summary" in outputs:
            output.write_text(outputs["summary"], output.summary_text(summary))
        if "plot" in outputs:
            figure = output.clusters_figure(summary, choice)
            output.save_plot(figure, outputs["plot"], arguments.plot_format)
    target = arguments.output or ("/dev/stdout" if sys.stdout is sys.__stdout__ else "")
    if os.path.realpath(target) == os.path.realpath(os.devnull):  # Only the other files are wanted.
        return []
    divergences = model.codebook(n_threads=arguments.threads).divergences(data.values, model.labels)
    return output.labels_text(data.rows, model.labels, divergences, arguments.threads)


def _options(data: NamedRows, arguments: Namespace) -> dict[str, Any]:
    return {
        "weights": data.weights,
        "metric": arguments.metric,
        "centroid": "positive" if arguments.positive else "frequency",
        "smoothing": "auto" if arguments.smoothing is None else arguments.smoothing,
        "pseudocount": arguments.pseudocount,
        "background": arguments.background,
        "input": arguments.input,
        "n_threads": arguments.threads,
    }


def _summary(data: NamedRows, labels: Array, arguments: Namespace) -> jeffreys.ClusterSummary:
    options = {"input": arguments.input, "n_threads": arguments.threads}
    summary = jeffreys.summarize(data.values, labels, data.weights, **options)
    return replace(summary, columns=data.bins)


def _note_settings(fit: Any) -> None:
    spread = "" if fit.background is None else " over the background"
    note(f"smoothing {fit.smoothing:.3g}{spread}, pseudocount {fit.pseudocount:g}, {fit.metric}")


def _with_flags_and_names(error: DataError, data: NamedRows) -> str:
    flags = {"smoothing": "--smoothing", "pseudocount": "--pseudocount", "logits": "--input logits"}
    argument = "--weights" if error.argument == "weights" else "the input"
    text = error.describe(argument=argument, a_pseudocount="--pseudocount", **flags)
    if error.row is None:
        return text
    name = f" That row is {data.rows[error.row]!r}." if data.rows else ""
    return f"{text} (Rows and bins count from 0.{name})"


def _check_options(arguments: Namespace) -> None:
    # The library checks these two on a tiny histogram, before a large file is read.
    jeffreys.smooth([1, 1], smoothing=arguments.smoothing or 0.0, pseudocount=arguments.pseudocount)
    has_method = getattr(arguments, "method", "halley") != "halley"
    if sum([has_method, arguments.positive, arguments.metric != "jeffreys"]) > 1:
        raise ValueError("--method and --positive are for Jeffreys centroids; pass at most one")


def _check_bins(data: NamedRows, arguments: Namespace) -> None:
    """Histograms of one bin are all alike once they are normalized, so the file may be turned."""
    n, d = data.values.shape
    if d == 1 and n > 1 and not arguments.positive:
        remedy = "leave out --transpose" if arguments.transpose else "pass --transpose"
        raise ValueError(f"the input has {n:,} rows of one bin. If it is one histogram, {remedy}")
