"""The experiments of Nielsen's paper, one subcommand each."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import datasets
import jeffreys
from harness import duration, heading, machine, race, row
from jeffreys._cli.readers.images import read_images

APPROXIMATIONS = "normalized", "veldhuis", "fisher-rao", "gauss-bregman"


def read_classes(source: Path) -> datasets.Labelled:
    if not source.is_dir():
        with np.load(source) as stored:
            return stored["counts"], np.unique(stored["labels"], return_inverse=True)[1]
    classes = [read_images(folder).values for folder in sorted(source.iterdir()) if folder.is_dir()]
    return np.vstack(classes), np.repeat(np.arange(len(classes)), [*map(len, classes)])


def table1(arguments: argparse.Namespace) -> None:
    """Table 1: the loss of each kind of centroid over that of the exact one, class by class."""
    counts, labels = read_classes(arguments.source)
    heading("Pseudocount", "Classes", "positive", "w_c", *APPROXIMATIONS)
    for pseudocount in arguments.pseudocounts:
        X = jeffreys.smooth(counts.astype(float), pseudocount=pseudocount)
        solve = partial(jeffreys.frequency_centroid, X, labels=labels, full_output=True)
        best, positive = solve().loss, jeffreys.positive_centroid(X, labels=labels)
        loss = np.bincount(labels, jeffreys.divergence(X, positive[labels])) / np.bincount(labels)
        columns = [loss / best, positive.sum(axis=1)]
        columns += [solve(method=method).loss / best for method in APPROXIMATIONS]
        for name, statistic in ("mean", np.mean), ("min", np.min), ("max", np.max):
            row(f"{pseudocount:g}", name, *(f"{statistic(column):.7f}" for column in columns))


def trials(arguments: argparse.Namespace) -> None:
    """A million random pairs of two-bin histograms, in one batched call for each method."""
    uniform = np.random.default_rng(0).random((10**6, 2, 2))
    draws = {
        "two uniform bins, normalised": uniform,
        "(u, 1 - u), u uniform": np.stack([uniform[..., 0], 1 - uniform[..., 0]], axis=-1),
    }
    heading("Histograms", "Mean", "Max", "Min", "Time of the exact call")
    for name, X in draws.items():
        solve = partial(jeffreys.frequency_centroid, X, full_output=True)
        ratio = solve(method="normalized").loss / solve().loss
        (seconds,) = race(partial(jeffreys.frequency_centroid, X), rounds=3)
        row(name, *(f"{f(ratio):.7f}" for f in (np.mean, np.max, np.min)), duration(seconds))


def solvers(arguments: argparse.Namespace) -> None:
    """Iterations and time of the three exact methods, on 2,000 groups of four patches."""
    counts = datasets.patch_counts(8000, 256).reshape(2000, 4, 256)
    heading("Rows", "Method", "Mean iterations", "Most", "Time a centroid")
    for name, pseudocount in ("smooth (pseudocount 4)", 4), ("sparse (pseudocount 1e-9)", 1e-9):
        X, methods = counts + float(pseudocount), ("bisection", "fixed-point", "halley")
        calls = [partial(jeffreys.frequency_centroid, X, method=m, n_threads=1) for m in methods]
        for method, call, seconds in zip(methods, calls, race(*calls), strict=True):
            n_iter = call(full_output=True).n_iter
            row(name, method, f"{n_iter.mean():.1f}", n_iter.max(), duration(seconds / len(X)))


def figure1(arguments: argparse.Namespace) -> None:
    """Figure 1: two photographs, their histograms, and their centroids."""
    names = "camera", "astronaut"
    images = [datasets.photograph(name) for name in names]
    X = jeffreys.smooth([np.bincount(image.ravel(), minlength=256) for image in images])
    positive = jeffreys.positive_centroid(X)
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    axes = figure.subplot_mosaic([[name, "plot"] for name in names], width_ratios=[1, 4])
    plot = axes["plot"]
    for name, image, histogram, colour in zip(names, images, X, ("C0", "C2"), strict=True):
        axes[name].imshow(image, cmap="gray")
        axes[name].set_title(name, color=colour, size=10)
        axes[name].set_axis_off()
        plot.plot(histogram, color=colour, alpha=0.6, linewidth=0.9, label=name)
    plot.plot(
        positive, color="0.3", linewidth=1, label=f"positive centroid (sum {positive.sum():.3f})"
    )
    plot.plot(jeffreys.frequency_centroid(X), color="C3", label="exact frequency centroid")
    plot.plot(positive / positive.sum(), "k:", linewidth=1, label="normalised approximation")
    plot.set(xlim=(0, 255), ylim=(0, 0.021), xlabel="grey level", ylabel="frequency")
    plot.annotate(f"bin 0 reaches {X[1, 0]:.2f}", (2, 0.0202), color="C2", size=8)
    plot.legend(frameon=False, loc="upper center")
    figure.savefig(arguments.output, dpi=100)
    losses = [
        jeffreys.frequency_centroid(X, method=m, full_output=True).loss
        for m in ("halley", "normalized")
    ]
    print(f"w_c {positive.sum():.5f}; normalized / exact loss {losses[1] / losses[0]:.6f}")


def kmeans(arguments: argparse.Namespace) -> None:
    """Exact, normalized and variational k-means, from the same five starts."""
    counts = datasets.patch_counts(100_000, 64)
    heading("Rows", "centroid", "Loss / exact", "Iterations", "Time")
    for pseudocount in 0.5, 1e-6:
        X, modes = (
            datasets.frequencies(counts, pseudocount),
            ("frequency", "normalized", "variational"),
        )
        facts = np.empty((5, len(modes), 3))
        for seed in range(5):
            start = jeffreys.kmeans(X, 32, random_state=seed, max_iter=1).centers
            for i, mode in enumerate(modes):
                fit = partial(jeffreys.kmeans, X, 32, centroid=mode, init=start)
                result = fit()
                facts[seed, i] = result.inertia, result.n_iter, *race(fit, rounds=1)
        means = facts.mean(axis=0)
        for mode, (loss, n_iter, seconds) in zip(modes, means, strict=True):
            ratio = f"{loss / means[0, 0]:.5f}"
            row(f"pseudocount {pseudocount:g}", mode, ratio, f"{n_iter:.0f}", duration(seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    subparsers, commands = parser.add_subparsers(required=True), {}
    for run in table1, trials, solvers, figure1, kmeans:
        commands[run] = subparsers.add_parser(run.__name__, help=run.__doc__)
        commands[run].set_defaults(run=run)
    add = commands[table1].add_argument
    add("source", type=Path, help="a folder of class folders, or an .npz of counts and labels")
    add("--pseudocounts", nargs="+", type=float, default=[1e-6, 1, 100])
    commands[figure1].add_argument("output", type=Path, help="the image file to write")
    arguments = parser.parse_args()
    print(machine())
    arguments.run(arguments)


if __name__ == "__main__":
    main()
