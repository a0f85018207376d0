"""`jeffreys centroid`, `jeffreys cluster` and `jeffreys predict`."""

from argparse import Namespace
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import jeffreys
from jeffreys._cli import output
from jeffreys._cli.clustering import best_clustering, fit_options
from jeffreys._cli.histograms import NamedRows, blank_rows, note
from jeffreys._cli.models import in_bins_of, save_model
from jeffreys._cli.readers import read_files
from jeffreys._cli.targets import staged
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array

BLANKS = "left out {} with no counts"
# A command returns the rows that it read, and the text of its table in pieces.
Answer = tuple[NamedRows, Iterable[str]]


@own_floating_point
def run(arguments: Namespace) -> None:
    """Check the flags and the output files, run one command, and write its table."""
    _check_options(arguments)
    command = {"centroid": _centroid, "cluster": _cluster, "predict": _predict}[arguments.command]
    with staged(arguments) as outputs:
        data, text = command(arguments, outputs)
        if "output" in outputs:
            output.write_text(outputs["output"], text)
    n, d = data.values.shape
    note(f"{counted(n, 'histogram')} of {counted(d, 'bin')}")
    if "output" not in outputs:
        # The files come first, so that they are not lost if the reader of a pipe leaves early.
        output.write_text(None, text)


def _centroid(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    data = read_files(arguments)
    _check_bins(data, arguments)
    centroid, smoothing = _smoothed_centroid(data, arguments)
    if not (arguments.positive or arguments.pseudocount):
        data.note_rows(BLANKS, blank_rows(data.values, arguments.input))
    if "plot" in outputs:
        summary = _summary(data, np.zeros(data.values.shape[0], np.int32), arguments)
        is_smoothed = bool(smoothing or arguments.pseudocount)
        figure = output.centroid_figure(summary, centroid, arguments.metric, is_smoothed)
        output.save_plot(figure, outputs["plot"], output.plot_format(arguments.plot))
    return data, output.centroid_text(data.bins, centroid)


def _cluster(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    data = read_files(arguments)
    _check_bins(data, arguments)
    model, choice = best_clustering(data, arguments)
    bins: Any = data.bins
    note(repr(replace(model, columns=bins)).removeprefix("KMeansResult: "))
    _note_settings(model.metric, model.smoothing, model.pseudocount, model.background)
    if "centers" in outputs:
        output.write_centers(outputs["centers"], model.centers, data.bins)
        if model.smoothing or model.pseudocount:
            note(
                f"the values in {arguments.centers} are smoothed, and are not the rows' own "
                "shares; for those, pass --summary FILE"
            )
    if "model" in outputs:
        save_model(model, data.bins, outputs["model"])
    return _describe_clusters(data, model, model.labels, choice, arguments, outputs)


def _predict(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    model = jeffreys.load(arguments.model)
    arguments.input = arguments.input or model.input
    model = replace(model, input=arguments.input)
    data = in_bins_of(model, read_files(arguments), arguments)
    _note_settings(model.metric, model.smoothing, model.pseudocount, model.background)
    labels = model.predict(data.values, n_threads=arguments.threads)
    return _describe_clusters(data, model, labels, None, arguments, outputs)


def _describe_clusters(
    data: NamedRows,
    model: jeffreys.KMeansResult,
    labels: Array,
    choice: jeffreys.KChoice | None,
    arguments: Namespace,
    outputs: dict[str, Path],
) -> Answer:
    """Write the summary and the plot of the clusters, and return each row's line."""
    data.note_rows(BLANKS, labels < 0)
    if "summary" in outputs or "plot" in outputs:
        summary = _summary(data, labels, arguments)
        if "summary" in outputs:
            output.write_summary(outputs["summary"], summary)
        if "plot" in outputs:
            figure = output.clusters_figure(summary, choice)
            output.save_plot(figure, outputs["plot"], output.plot_format(arguments.plot))
    if output.is_discarded(arguments.output):
        return data, []
    divergences = model.codebook(n_threads=arguments.threads).divergences(data.values, labels)
    return data, output.labels_text(data.rows, labels, divergences, arguments.threads)


def _summary(data: NamedRows, labels: Array, arguments: Namespace) -> jeffreys.ClusterSummary:
    summary = jeffreys.summarize(
        data.values, labels, data.weights, input=arguments.input, n_threads=arguments.threads
    )
    return replace(summary, columns=data.bins)


def _smoothed_centroid(data: NamedRows, arguments: Namespace) -> tuple[Array, float]:
    """Smooth as the flags say, or by default only if the centroid does not exist without it."""
    if arguments.smoothing is None:
        with suppress(DataError):
            return _solve(data, 0.0, None, arguments), 0.0
    if arguments.smoothing not in (None, "auto") and not arguments.background:
        return _solve(data, arguments.smoothing, None, arguments), arguments.smoothing
    # A centroid does not tell what "auto" and "mean" come to, but a fit of one cluster does.
    options = fit_options(data, arguments)
    options.update(init="random", n_init=1, max_iter=1, random_state=0)
    fit = jeffreys.kmeans(data.values, 1, **options)
    return _solve(data, fit.smoothing, fit.background, arguments), fit.smoothing


def _solve(data: NamedRows, smoothing: float, background: Any, arguments: Namespace) -> Array:
    options: dict[str, Any] = {
        "weights": data.weights,
        "smoothing": smoothing,
        "pseudocount": arguments.pseudocount,
        "background": background,
        "input": arguments.input,
        "n_threads": arguments.threads,
    }
    if arguments.positive:
        centroid = jeffreys.positive_centroid(data.values, **options)
    elif arguments.metric == "jeffreys":
        centroid = jeffreys.frequency_centroid(data.values, method=arguments.method, **options)
    else:
        centroid = jeffreys.centroid(data.values, metric=arguments.metric, **options)
    _note_settings(arguments.metric, smoothing, arguments.pseudocount, background)
    return centroid


def _note_settings(metric: str, smoothing: float, pseudocount: float, background: Any) -> None:
    text = f"smoothing {smoothing:.3g}"
    if background is not None:
        text += " over the background"
    if metric != "jeffreys":
        text = f"{metric}, {text}"
    note(f"{text}, pseudocount {pseudocount:g}")


def _check_options(arguments: Namespace) -> None:
    if arguments.plot:
        output.plot_format(arguments.plot)
    if arguments.command == "predict":
        return
    if arguments.metric == "js":
        arguments.metric = "jensen-shannon"
    # The library checks these two on a tiny histogram, before a large file is read.
    jeffreys.smooth([1, 1], smoothing=arguments.smoothing or 0.0, pseudocount=arguments.pseudocount)
    has_method = getattr(arguments, "method", "halley") != "halley"
    if arguments.metric != "jeffreys" and (has_method or arguments.positive):
        flag = "--method" if has_method else "--positive"
        raise ValueError(
            f"{flag} is for Jeffreys centroids, and not for --metric {arguments.metric}"
        )
    if arguments.positive and has_method:
        raise ValueError("--method is for frequencies; the --positive centroid has a closed form")


def _check_bins(data: NamedRows, arguments: Namespace) -> None:
    """Histograms of one bin are all alike once they are normalized, so the file may be turned."""
    n, d = data.values.shape
    if d > 1 or n == 1 or arguments.positive:
        return
    if arguments.transpose:
        raise ValueError(
            f"--transpose makes {n:,} histograms of one bin. For one histogram of {n:,} bins, "
            "leave out --transpose"
        )
    raise ValueError(
        f"the input has {n:,} rows of one bin. If they are the bins of one histogram, pass "
        "--transpose"
    )
