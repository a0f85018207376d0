"""`jeffreys centroid` and `jeffreys cluster`."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jeffreys._centroid.functions import frequency_centroid, positive_centroid
from jeffreys._cli.histograms import MOST_VALUES, NamedRows, counted, note
from jeffreys._cli.output import names_or_numbers, staged, write_csv
from jeffreys._cli.readers import read_files
from jeffreys._cluster.kmeans import kmeans
from jeffreys._cluster.prediction import Predictor
from jeffreys._data import Preprocessing, check_pseudocount, check_smoothing, read_dataset
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array

PLOT_FORMATS = "png", "svg", "pdf"


def run(arguments: Namespace) -> None:
    smoothing = check_smoothing(arguments.smoothing)
    pseudocount = check_pseudocount(arguments.pseudocount)
    if arguments.positive and getattr(arguments, "method", "halley") != "halley":
        raise ValueError("--method is for frequencies; the --positive centroid has a closed form")
    plot_format = arguments.plot and (arguments.plot.suffix[1:].lower() or "png")
    if plot_format and plot_format not in PLOT_FORMATS:
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {arguments.plot}")

    targets = arguments.output, getattr(arguments, "centers", None), arguments.plot
    with staged(targets, arguments.files) as (output, centres_file, plot):
        data = read_files(arguments)
        with Pool(arguments.threads) as pool:
            dataset = read_dataset(data.values, pool)
            preprocessing = dataset.prepare(
                smoothing, pseudocount, not arguments.positive
            ).preprocessing
        note(f"smoothing {preprocessing.smoothing:g}, pseudocount {preprocessing.pseudocount:g}")
        (n, d), labels = data.values.shape, None
        if arguments.command == "centroid":
            centres = _centroid(data, preprocessing, arguments)[None]
            header: tuple[str, ...] = "bin", "centroid"
            columns = [names_or_numbers(data.bins, d), _items(centres[0])]
        else:
            centres, labels = _cluster(data, preprocessing, arguments)
            divergences = Predictor(centres, preprocessing, arguments.threads).own_divergences(
                data.values
            )
            header = "id", "cluster", "divergence"
            columns = [names_or_numbers(data.rows, n), _items(labels), _items(divergences)]
        if centres_file:
            _write_centres(centres_file, centres, data)
        if plot:
            from jeffreys._cli.plots import draw

            draw(data, preprocessing, centres, labels, plot, plot_format)
        if output:
            write_csv(output, header, zip(*columns, strict=True))
    note(f"{counted(n, 'histogram')} of {counted(d, 'bin')}")
    if not output:
        # After the files, which must not be lost if the reader of a pipe leaves early.
        write_csv(None, header, zip(*columns, strict=True))


def _items(values: Array) -> Iterator[Any]:
    return (item for first, last in cut(len(values), 2**16) for item in values[first:last].tolist())


def _centroid(data: NamedRows, preprocessing: Preprocessing, arguments: Namespace) -> Array:
    options: dict[str, Any] = {
        "smoothing": preprocessing.smoothing,
        "pseudocount": preprocessing.pseudocount,
        "n_threads": arguments.threads,
    }
    if arguments.positive:
        return positive_centroid(data.values, **options)
    return np.asarray(frequency_centroid(data.values, method=arguments.method, **options))


def _cluster(
    data: NamedRows, preprocessing: Preprocessing, arguments: Namespace
) -> tuple[Array, Array]:
    n, d = data.values.shape
    if arguments.k > n:
        raise ValueError(f"-k is {arguments.k}, but there are only {n} histograms")
    if 10 * arguments.k * d > MOST_VALUES:
        raise ValueError(
            f"-k times the bins is {arguments.k * d:,}; the limit is {MOST_VALUES // 10:,}"
        )
    result = kmeans(
        data.values,
        arguments.k,
        centroid="positive" if arguments.positive else "frequency",
        smoothing=preprocessing.smoothing,
        pseudocount=preprocessing.pseudocount,
        n_init=arguments.runs,
        random_state=arguments.seed,
        n_threads=arguments.threads,
        verbose=True,
    )
    if not result.converged:
        note(f"the loss was still falling after {result.n_iter} iterations")
    return result.centers, result.labels


def _write_centres(path: Path, centres: Array, data: NamedRows) -> None:
    header = ["cluster", *names_or_numbers(data.bins, centres.shape[1])]
    write_csv(path, header, ([j, *centre.tolist()] for j, centre in enumerate(centres)))
