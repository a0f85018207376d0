"""`jeffreys centroid`, `jeffreys cluster` and `jeffreys predict`."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jeffreys
from jeffreys._cli.clustering import best_clustering
from jeffreys._cli.histograms import NamedRows, listing, note, totals_along
from jeffreys._cli.models import in_bins_of, nearest_centers, save_model
from jeffreys._cli.output import (
    CENTROID_HEADER,
    LABELS_HEADER,
    centroid_figure,
    clusters_figure,
    names_or_numbers,
    plot_format,
    python_numbers,
    save_plot,
    write_centers,
    write_csv,
    write_summary,
)
from jeffreys._cli.readers import read_files
from jeffreys._cli.targets import staged
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.tables import counted
from jeffreys._utils.types import Array, Floats


class Answer(NamedTuple):
    """The table that a command prints, and the rows that it is about."""

    data: NamedRows
    header: Sequence[str]
    lines: Iterable[Iterable[object]]


class Settings(NamedTuple):
    """The divergence, and how rows were prepared for it, with "auto" and "mean" resolved."""

    metric: str
    smoothing: float
    pseudocount: float
    background: Floats | None

    @classmethod
    def of(cls, fit: jeffreys.KMeansResult) -> "Settings":
        return cls(fit.metric, fit.smoothing, fit.pseudocount, fit.background)

    @property
    def smooths(self) -> bool:
        return bool(self.smoothing or self.pseudocount)

    def announce(self) -> None:
        text = f"smoothing {self.smoothing:.3g}"
        if self.background is not None:
            text += " over the background"
        if self.metric != "jeffreys":
            text = f"{self.metric}, {text}"
        note(f"{text}, pseudocount {self.pseudocount:g}")


@own_floating_point
def run(arguments: Namespace) -> None:
    """Check the flags and the output files, run one command, and write its table."""
    _check_options(arguments)
    command = {"centroid": _centroid, "cluster": _cluster, "predict": _predict}[arguments.command]
    with staged(arguments) as outputs:
        answer = command(arguments, outputs)
        if "output" in outputs:
            write_csv(outputs["output"], answer.header, answer.lines)
    _note_size(answer.data)
    if "output" not in outputs:
        # The files come first, so that they are not lost if the reader of a pipe leaves early.
        write_csv(None, answer.header, answer.lines)


def _centroid(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    data = read_files(arguments)
    _check_bins(data, arguments)
    centroid, settings = _smoothed_centroid(data, arguments)
    settings.announce()
    if "plot" in outputs:
        summary = _summary(data, np.zeros(data.values.shape[0], np.int32), arguments)
        figure = centroid_figure(summary, centroid, settings.metric, settings.smooths)
        save_plot(figure, outputs["plot"], plot_format(arguments.plot))
    bins = names_or_numbers(data.bins, len(centroid))
    return Answer(data, CENTROID_HEADER, zip(bins, python_numbers(centroid), strict=True))


def _cluster(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    data = read_files(arguments)
    _check_bins(data, arguments)
    model, choice = best_clustering(data, arguments)
    settings = Settings.of(model)
    settings.announce()
    if "centers" in outputs:
        write_centers(outputs["centers"], model.centers, data.bins)
        if settings.smooths:
            note(
                f"the values in {arguments.centers} are smoothed, and are not the rows' own "
                "shares; for those, pass --summary FILE"
            )
    if "model" in outputs:
        save_model(model, data.bins, outputs["model"])
    return _label_rows(data, model, choice, arguments, outputs)


def _predict(arguments: Namespace, outputs: dict[str, Path]) -> Answer:
    model = jeffreys.load(arguments.model)
    data = in_bins_of(model, read_files(arguments), arguments)
    Settings.of(model).announce()
    return _label_rows(data, model, None, arguments, outputs)


def _label_rows(
    data: NamedRows,
    model: jeffreys.KMeansResult,
    choice: jeffreys.KChoice | None,
    arguments: Namespace,
    outputs: dict[str, Path],
) -> Answer:
    """Find each row's cluster, and write the summary and the plot of the clusters."""
    labels, divergences = nearest_centers(model, data.values, arguments.threads)
    if "summary" in outputs or "plot" in outputs:
        summary = _summary(data, labels, arguments)
        if "summary" in outputs:
            write_summary(outputs["summary"], summary)
        if "plot" in outputs:
            save_plot(
                clusters_figure(summary, choice), outputs["plot"], plot_format(arguments.plot)
            )
    rows = names_or_numbers(data.rows, len(labels))
    lines = zip(rows, python_numbers(labels), python_numbers(divergences), strict=True)
    return Answer(data, LABELS_HEADER, lines)


def _summary(data: NamedRows, labels: Array, arguments: Namespace) -> jeffreys.ClusterSummary:
    summary = jeffreys.summarize(data.values, labels, data.weights, n_threads=arguments.threads)
    return replace(summary, columns=data.bins)


def _smoothed_centroid(data: NamedRows, arguments: Namespace) -> tuple[Array, Settings]:
    """Smooth as the flags say, or by default only if the centroid does not exist without it."""
    metric = "jensen-shannon" if arguments.metric == "js" else arguments.metric
    settings = Settings(metric, 0.0, arguments.pseudocount, None)
    if arguments.smoothing is None:
        with suppress(DataError):
            return _solve(data, settings, arguments), settings
    if arguments.smoothing in (None, "auto") or arguments.background:
        settings = _resolved(data, arguments)
    else:
        settings = settings._replace(smoothing=arguments.smoothing)
    return _solve(data, settings, arguments), settings


def _resolved(data: NamedRows, arguments: Namespace) -> Settings:
    """Learn what "auto" and "mean" come to from a fit of one cluster. A centroid does not tell."""
    fit = jeffreys.kmeans(
        data.values,
        1,
        data.weights,
        metric=arguments.metric,
        centroid="positive" if arguments.positive else "frequency",
        smoothing="auto" if arguments.smoothing is None else arguments.smoothing,
        pseudocount=arguments.pseudocount,
        background=arguments.background,
        init="random",
        n_init=1,
        max_iter=1,
        random_state=0,
        n_threads=arguments.threads,
    )
    return Settings.of(fit)


def _solve(data: NamedRows, settings: Settings, arguments: Namespace) -> Array:
    options: dict[str, Any] = {
        "weights": data.weights,
        "smoothing": settings.smoothing,
        "pseudocount": settings.pseudocount,
        "background": settings.background,
        "n_threads": arguments.threads,
    }
    if arguments.positive:
        return jeffreys.positive_centroid(data.values, **options)
    if settings.metric == "jeffreys":
        return np.asarray(
            jeffreys.frequency_centroid(data.values, method=arguments.method, **options)
        )
    return jeffreys.centroid(data.values, metric=arguments.metric, **options)


def _check_options(arguments: Namespace) -> None:
    if arguments.plot:
        plot_format(arguments.plot)
    if arguments.command == "predict":
        return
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


def _note_size(data: NamedRows) -> None:
    n, d = data.values.shape
    text = f"{counted(n, 'histogram')} of {counted(d, 'bin')}"
    largest = _largest_bins(data)
    if largest:
        text += f"; the largest: {', '.join(largest)} of the counts"
    note(text)


def _largest_bins(data: NamedRows) -> list[str]:
    """Name three bins with their shares. A code or a total that was taken for counts shows here."""
    values = data.values
    if isinstance(values, np.ndarray) and values.dtype == float:
        # A product is the fastest sum, and a mean cannot overflow.
        sums = np.full(len(values), 1 / len(values)) @ values
    else:
        sums = totals_along(values, 0).clip(0, np.finfo(float).max)
    used = np.flatnonzero(sums)
    shares = sums[used] / sums.max()
    shares /= shares.sum()
    largest = []
    for _ in used[:3]:
        place = shares.argmax()
        bin = int(used[place])
        name = listing([data.bins[bin]]) if data.bins else f"bin {bin}"
        share = shares[place]
        largest.append(f"{name} {share:.1%}" if share >= 1e-3 else f"{name} {100 * share:.2g}%")
        shares[place] = -1
    return largest
