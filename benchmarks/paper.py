"""The experiments of Nielsen's paper, one subcommand each."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import datasets
import earlier
import jeffreys
from harness import duration, heading, machine, race, relative_error, row
from jeffreys._cli.readers.images import read_images

APPROXIMATIONS = "normalized", "veldhuis", "fisher-rao", "gauss-bregman"


def read_classes(source: Path) -> datasets.Labeled:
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
        "two uniform bins, normalized": uniform,
        "(u, 1 - u), u uniform": np.stack([uniform[..., 0], 1 - uniform[..., 0]], axis=-1),
    }
    heading("Histograms", "Mean", "Max", "Min")
    for name, X in draws.items():
        solve = partial(jeffreys.frequency_centroid, X, full_output=True)
        ratio = solve(method="normalized").loss / solve().loss
        row(name, *(f"{f(ratio):.7f}" for f in (np.mean, np.max, np.min)))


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
    for name, image, histogram, color in zip(names, images, X, ("C0", "C2"), strict=True):
        axes[name].imshow(image, cmap="gray")
        axes[name].set_title(name, color=color, size=10)
        axes[name].set_axis_off()
        plot.plot(histogram, color=color, alpha=0.6, linewidth=0.9, label=name)
    plot.plot(
        positive, color="0.3", linewidth=1, label=f"positive centroid (sum {positive.sum():.3f})"
    )
    plot.plot(jeffreys.frequency_centroid(X), color="C3", label="exact frequency centroid")
    plot.plot(positive / positive.sum(), "k:", linewidth=1, label="normalized approximation")
    plot.set(xlim=(0, 255), ylim=(0, 0.021), xlabel="gray level", ylabel="frequency")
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
    heading("Rows", "centroid", "Loss / exact", "Iterations")
    for pseudocount in 0.5, 1e-6:
        X, modes = (
            datasets.frequencies(counts, pseudocount),
            ("frequency", "normalized", "variational"),
        )
        facts = np.empty((5, len(modes), 2))
        for seed in range(5):
            start = jeffreys.kmeans(X, 32, random_state=seed, max_iter=1).centers
            for i, mode in enumerate(modes):
                result = jeffreys.kmeans(X, 32, centroid=mode, init=start)
                facts[seed, i] = result.inertia, result.n_iter
        means = facts.mean(axis=0)
        for mode, (loss, n_iter) in zip(modes, means, strict=True):
            ratio = f"{loss / means[0, 0]:.5f}"
            row(f"pseudocount {pseudocount:g}", mode, ratio, f"{n_iter:.0f}")


def earlier_centroids(arguments: argparse.Namespace) -> None:
    """The centroid of each class by the earlier solvers, and by ours."""
    counts, labels = read_classes(arguments.source)

    def ours(X: np.ndarray) -> tuple[np.ndarray, int]:
        result = jeffreys.frequency_centroid(X, full_output=True)
        return result.centroid, result.n_iter

    def losses(centers: tuple[np.ndarray, ...], classes: list[np.ndarray]) -> np.ndarray:
        pairs = zip(classes, centers, strict=True)
        return np.array([jeffreys.divergence(X, c).mean() for X, c in pairs])

    methods: dict[str, Callable] = {
        "jeffreys": ours,
        "nested Newton": earlier.nested_newton,
        "bisection, straight in x": earlier.geodesic_bisection,
        "bisection, straight in log x": partial(earlier.geodesic_bisection, exponential=True),
    }
    columns = "Mean excess loss", "Most", "Largest error in a bin", "Steps"
    heading("Pseudocount", "Method", *columns)
    for pseudocount in arguments.pseudocounts:
        X = datasets.frequencies(counts, pseudocount)
        classes = [X[labels == label] for label in np.unique(labels)]
        exact, _ = zip(*map(ours, classes), strict=True)
        for name, method in methods.items():
            centers, steps = zip(*map(method, classes), strict=True)
            excess = losses(centers, classes) / losses(exact, classes) - 1
            errors = excess.mean(), excess.max(), relative_error(centers, np.array(exact))
            cells = *(f"{error:.2g}" for error in errors), f"{np.mean(steps):.1f}"
            row(f"{pseudocount:g}", name, *cells)


def earlier_kmeans(arguments: argparse.Namespace) -> None:
    """Mixed Bregman k-means and ours, from the same ten starts, until no label changes."""
    counts, rng = read_classes(arguments.source)[0], np.random.default_rng(0)
    heading("Pseudocount", "k", "Method", "Loss / ours", "Iterations")
    for pseudocount in arguments.pseudocounts:
        X = datasets.frequencies(counts, pseudocount)
        for k in 10, 101:
            facts = np.empty((10, 2, 2))
            for fact in facts:
                start = X[rng.choice(len(X), k, replace=False)]
                result = jeffreys.kmeans(X, k, init=start, tol=0)
                labels, n_iter = earlier.mixed_kmeans(X, start)
                # Its own loss has two centers, so its clusters are scored at their J centroids.
                labels = np.unique(labels, return_inverse=True)[1]
                centers = jeffreys.frequency_centroid(X, labels=labels)
                fact[:, 0] = result.inertia, jeffreys.divergence(X, centers[labels]).sum()
                fact[:, 1] = result.n_iter, n_iter
            means, names = facts.mean(axis=0), ("jeffreys", "mixed Bregman")
            for name, (loss, n_iter) in zip(names, means, strict=True):
                cells = f"{loss / means[0, 0]:.4f}", f"{n_iter:.0f}"
                row(f"{pseudocount:g}", k, name, *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    subparsers, commands = parser.add_subparsers(required=True), {}
    for run in table1, trials, solvers, figure1, kmeans, earlier_centroids, earlier_kmeans:
        commands[run] = subparsers.add_parser(run.__name__.replace("_", "-"), help=run.__doc__)
        commands[run].set_defaults(run=run)
    for run in table1, earlier_centroids, earlier_kmeans:
        add, default = (
            commands[run].add_argument,
            [1e-6, 1.0] if run is earlier_kmeans else [1e-6, 1.0, 100.0],
        )
        add("source", type=Path, help="a folder of class folders, or an .npz of counts and labels")
        add("--pseudocounts", nargs="+", type=float, default=default)
    commands[figure1].add_argument("output", type=Path, help="the image file to write")
    arguments = parser.parse_args()
    print(machine())
    arguments.run(arguments)


if __name__ == "__main__":
    main()
