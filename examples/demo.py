"""Cluster patches of photographs by their gray histograms, and draw the clusters."""

import argparse
import time

import numpy as np
from matplotlib.figure import Figure

import jeffreys
from photographs import gray_counts, random_patches

BINS, CLUSTERS, SHOWN = 64, 16, 8


def draw(patches: np.ndarray, counts: np.ndarray, labels: np.ndarray, path: str) -> None:
    summary = jeffreys.summarize(counts, labels)  # raw shares; the centers hold a pseudocount
    sums = summary.means * summary.sizes[:, None]
    others = (sums.sum(axis=0) - sums) / (len(labels) - summary.sizes[:, None])
    figure = Figure(figsize=(12, 8), layout="constrained")
    panels = figure.subfigures(4, CLUSTERS // 4).flat
    grays = (np.arange(BINS) + 0.5) * 256 / BINS
    for panel, j in zip(panels, np.argsort(summary.means @ grays), strict=True):
        members = np.flatnonzero(labels == j)
        curve, strip = panel.subplots(2, height_ratios=[3, 1])
        curve.fill_between(grays, summary.means[j], step="mid", color="#3b75af")
        curve.step(grays, others[j], where="mid", color="#e08a1e", linewidth=1)
        curve.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
        curve.set(xlim=(0, 256), ylim=(0, 1), xticks=[0, 128, 255])
        curve.set_yticks([0, 0.1, 0.5, 1], ["0", "10%", "50%", "100%"])
        curve.tick_params(labelsize=8)
        curve.set_title(f"{len(members):,} patches", size=10)
        curve.spines[["top", "right"]].set_visible(False)
        framed = np.pad(patches[members[:SHOWN]], [(0, 0), (0, 0), (1, 1)], constant_values=255)
        strip.imshow(np.hstack(framed), cmap="gray", vmin=0, vmax=255)
        strip.set_axis_off()
    figure.suptitle(
        "Share of each gray level in a cluster (blue) and in the rest (orange), on a root scale"
    )
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patches", type=int, default=200_000)
    parser.add_argument("--output", default="demo.png")
    arguments = parser.parse_args()

    jeffreys.show_config()
    patches = random_patches(arguments.patches)
    counts = gray_counts(patches, BINS)
    started = time.perf_counter()
    result = jeffreys.kmeans(counts, CLUSTERS, pseudocount=0.5, random_state=0)
    seconds = time.perf_counter() - started
    print(f"\n{len(counts):,} histograms of {BINS} bins in {CLUSTERS} clusters")
    print(f"loss: {result.inertia:.6f} ({result.inertia / len(counts):.4f} a patch)")
    print(f"time: {seconds:.2f} s for {result.n_iter} iterations")
    draw(patches, counts, result.labels, arguments.output)
    print(f"picture: {arguments.output}")


if __name__ == "__main__":
    main()
