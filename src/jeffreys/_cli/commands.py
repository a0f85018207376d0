"""`jeffreys centroid`, `jeffreys cluster` and `jeffreys predict`."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._centroid.functions import centroid, frequency_centroid, positive_centroid
from jeffreys._cli.clustering import best_clustering
from jeffreys._cli.histograms import NamedRows, listing, note
from jeffreys._cli.models import in_bins_of, save_model
from jeffreys._cli.output import (
    MARKERS,
    names_or_numbers,
    plot_format,
    save_plot,
    summary_of,
    with_centroid,
    write_csv,
    write_summary,
)
from jeffreys._cli.readers import read_files
from jeffreys._cli.targets import CENTROID_HEADER, LABELS_HEADER, staged
from jeffreys._data import (
    DataError,
    Labeled,
    Preprocessing,
    check_pseudocount,
    check_smoothing,
    read_dataset,
)
from jeffreys._metrics import JEFFREYS, metric_named
from jeffreys._model.result import load
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array


@own_floating_point
def run(arguments: Namespace) -> None:
    predicts = arguments.command == "predict"
    if not predicts:
        _check_options(arguments)
    picture_format = plot_format(arguments.plot) if arguments.plot else ""

    with staged(arguments) as stand_ins:
        output = stand_ins.get("output")
        centers_file = stand_ins.get("centers")
        summary_file = stand_ins.get("summary")
        plot = stand_ins.get("plot")
        model_file = stand_ins.get("model")
        result = load(arguments.model) if predicts else None
        data, choice = read_files(arguments), None
        if result is not None:
            data = in_bins_of(result, data, bool(arguments.transpose), arguments.unknown_bins)
        _check_bins(data, arguments)
        steps = _steps(data, arguments) if result is None else result._steps()
        over = "" if steps.background is None else " over the background"
        metric = metric_named(arguments.metric if result is None else result.metric)
        named = "" if metric == JEFFREYS else f"{metric.name}, "
        note(f"{named}smoothing {steps.smoothing:.3g}{over}, pseudocount {steps.pseudocount:g}")
        n, d = data.values.shape
        smoothed = bool(steps.smoothing or steps.pseudocount)
        if arguments.command == "centroid":
            centers, labels = _centroid(data, steps, arguments)[None], np.zeros(n, np.int32)
            header: tuple[str, ...] = CENTROID_HEADER
            columns = [names_or_numbers(data.bins, d), _items(centers[0])]
        else:
            if result is None:
                result, choice = best_clustering(data, arguments)
            centers = result.centers
            book = result.codebook(n_threads=arguments.threads)
            found = book._nearest(data.values, 1, for_blanks=-1)
            labels = found[1][:, 0].astype(np.int32)
            divergences = np.where(labels < 0, np.nan, found[0][:, 0])
            header = LABELS_HEADER
            columns = [names_or_numbers(data.rows, n), _items(labels), _items(divergences)]
        if centers_file:
            _write_centers(centers_file, centers, data)
            if smoothed:
                note(
                    f"the values in {arguments.centers} are smoothed, and are not the rows' own "
                    "shares; for those, pass --summary FILE"
                )
        if model_file and result:
            save_model(result, data, model_file)
        if summary_file or plot:
            summary = summary_of(data, labels, arguments.threads)
        if summary_file:
            write_summary(summary_file, summary)
        if plot and result:
            trials = choice._drawing() if choice else None
            save_plot(summary._drawing(MARKERS), trials, plot, picture_format)
        elif plot:
            drawing = with_centroid(summary, centers[0], metric.centroid_title, smoothed)
            save_plot(drawing, None, plot, picture_format)
        if output:
            write_csv(output, header, zip(*columns, strict=True))
    note(f"{counted(n, 'histogram')} of {counted(d, 'bin')}{_largest_bins(data)}")
    if not output:
        # After the files, which must not be lost if the reader of a pipe leaves early.
        write_csv(None, header, zip(*columns, strict=True))


def _check_options(arguments: Namespace) -> None:
    check_smoothing(arguments.smoothing or 0.0)
    check_pseudocount(arguments.pseudocount)
    solver = getattr(arguments, "method", "halley") != "halley"
    if metric_named(arguments.metric).solver is None and (solver or arguments.positive):
        flag = "--method" if solver else "--positive"
        raise ValueError(
            f"{flag} is for Jeffreys centroids, and not for --metric {arguments.metric}"
        )
    if arguments.positive and solver:
        raise ValueError("--method is for frequencies; the --positive centroid has a closed form")


def _check_bins(data: NamedRows, arguments: Namespace) -> None:
    """Histograms of one bin are all alike once they are normalized, so the file may be turned."""
    n, d = data.values.shape
    if d > 1 or n == 1 or arguments.command == "predict" or arguments.positive:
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


def _steps(data: NamedRows, arguments: Namespace) -> Preprocessing:
    metric = metric_named(arguments.metric)
    smoothing = "auto" if arguments.smoothing is None else arguments.smoothing
    options = metric.preprocessing(
        arguments.pseudocount, smoothing, not arguments.positive, arguments.background
    )
    with Pool(arguments.threads) as pool:
        dataset = read_dataset(Labeled(data.values, may_have_one_bin=True), pool, data.weights)
        steps = options.steps_for([dataset])
        if arguments.command == "centroid" and arguments.smoothing is None and steps.smoothing:
            unsmoothed = Preprocessing(steps.pseudocount, 0.0, steps.normalize)
            with suppress(DataError):  # which says that there is no centroid without smoothing
                metric.group_sums(dataset.for_one_pass(unsmoothed))
                return unsmoothed
    return steps


def _largest_bins(data: NamedRows) -> str:
    """A code or a total that was taken for counts shows here."""
    values = data.values
    if isinstance(values, np.ndarray) and values.dtype == float:
        sums = np.full(len(values), 1 / len(values)) @ values  # the fastest, and cannot overflow
    else:
        sums = np.asarray(values.sum(axis=0, dtype=float)).ravel().clip(0, np.finfo(float).max)
    if not (used := np.flatnonzero(sums)).size:
        return ""
    shares = sums[used] / sums.max()
    shares, names = shares / shares.sum(), []
    for _ in used[:3]:
        bin = int(used[place := shares.argmax()])
        name, share = listing([data.bins[bin]]) if data.bins else f"bin {bin}", shares[place]
        names.append(f"{name} {share:.1%}" if share >= 1e-3 else f"{name} {100 * share:.2g}%")
        shares[place] = -1
    return f"; the largest: {', '.join(names)} of the counts"


def _items(values: Array) -> Iterator[Any]:
    return (item for first, last in cut(len(values), 2**16) for item in values[first:last].tolist())


def _centroid(data: NamedRows, preprocessing: Preprocessing, arguments: Namespace) -> Array:
    options: dict[str, Any] = {
        "weights": data.weights,
        "smoothing": preprocessing.smoothing,
        "pseudocount": preprocessing.pseudocount,
        "background": preprocessing.background,
        "n_threads": arguments.threads,
    }
    if arguments.positive:
        return positive_centroid(data.values, **options)
    if arguments.method != JEFFREYS.solver:
        return np.asarray(frequency_centroid(data.values, method=arguments.method, **options))
    return centroid(data.values, metric=arguments.metric, **options)


def _write_centers(path: Path, centers: Array, data: NamedRows) -> None:
    header = ["cluster", *names_or_numbers(data.bins, centers.shape[1])]
    write_csv(path, header, ([j, *center.tolist()] for j, center in enumerate(centers)))
