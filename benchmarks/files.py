"""The command line on CSV files and on descriptors, against Python scripts. It needs Linux."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import datasets
import jeffreys
from harness import duration, heading, race, row, run_parts

COMMAND = """
import sys
from jeffreys._cli import main
assert main(sys.argv[1:]) == 0
"""
SCRIPT = """
import sys, jeffreys, pandas
frame = pandas.read_csv(sys.argv[1], index_col=0)
print(pandas.Series(jeffreys.frequency_centroid(frame, smoothing=0.1), frame.columns).to_csv())
"""
VOCABULARY = """
import sys, jeffreys, numpy
rows = numpy.memmap(sys.argv[1], "f4", "r").reshape(-1, 129)[:, 1:]
jeffreys.kmeans(rows, 1024, algorithm="fast", random_state=0).save(sys.argv[2])
"""
# getrusage would count the memory of the parent.
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], file=sys.stderr)"


def write(path: Path, n: int, d: int, shares: bool, quoted: bool) -> None:
    rng = np.random.default_rng(0)
    means, step, quote = rng.gamma(1, 30, d), 2**21 // d, '"' * quoted
    with open(path, "w") as file:
        print("id", *(f"{quote}bin{j}{quote}" for j in range(d)), sep=",", file=file)
        for first in range(0, n, step):
            X = rng.poisson(means, (min(step, n - first), d))
            X = X / X.sum(axis=1, keepdims=True) if shares else X
            for i, values in enumerate(X.tolist(), first):
                print(f"{quote}row{i}{quote}", ",".join(map(str, values)), sep=",", file=file)


def run(results: dict[str, tuple[str, int]], program: str, *arguments: object) -> None:
    """Record what a program prints, and its peak memory."""
    command = [sys.executable, "-c", program + PEAK, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    results[program] = done.stdout, 1024 * int(done.stderr.split()[-1])


def centroid_in(printed: str) -> np.ndarray:
    return np.array([line.split(",")[1] for line in printed.split()[1:]], float)


def tables() -> None:
    heading(
        "Table", "Command", "A cell", "pandas script", "Speed-up", "Peak memory", "Of the matrix"
    )
    for what, n, d, rounds in [
        ("counts", 300_000, 64, 3),
        ("counts, quoted names", 300_000, 64, 3),
        ("shares", 100_000, 64, 3),
        ("counts", 4_000, 5_000, 3),
        ("counts", 400, 50_000, 1),
    ]:
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "table.csv"), n, d, what == "shares", "quoted" in what)
            results: dict[str, tuple[str, int]] = {}
            command = partial(run, results, COMMAND, "centroid", path, "--smoothing", 0.1)
            ours, theirs = race(command, partial(run, results, SCRIPT, path), rounds=rounds)
        printed, peak = results[COMMAND]
        np.testing.assert_allclose(centroid_in(printed), centroid_in(results[SCRIPT][0]), 1e-11)
        row(
            f"{n:,} x {d:,} {what}",
            duration(ours),
            f"{ours / (n * d) * 1e9:.0f} ns",
            duration(theirs),
            f"{theirs / ours:.2f}",
            f"{peak / 1e6:,.0f} MB",
            f"{peak / (8 * n * d):.1f}",
        )


def descriptors() -> None:
    """Take a million rows from an .fvecs file to a saved vocabulary of 1,024 words."""
    heading("Labels", "Command", "Python script", "Ratio", "Peak memory", "The script's", "File")
    with TemporaryDirectory() as folder:
        path = Path(folder, "rows.fvecs")
        models = Path(folder, "ours.npz"), Path(folder, "theirs.npz")
        rows = np.memmap(path, "f4", "w+", shape=(1_000_000, 129))
        rows.view("i4")[:, 0] = 128
        rows[:, 1:] = datasets.patch_counts(len(rows), 128)
        rows.flush()
        fit = "cluster", path, "-k", 1024, "--algorithm", "fast", "--model", models[0]
        for what, labels in ("discarded", os.devnull), ("written", Path(folder, "labels.csv")):
            results: dict[str, tuple[str, int]] = {}
            command = partial(run, results, COMMAND, *fit, "-o", labels)
            script = partial(run, results, VOCABULARY, path, models[1])
            ours, theirs = race(command, script, rounds=3)
            np.testing.assert_array_equal(*(jeffreys.load(model).centers for model in models))
            sizes = results[COMMAND][1], results[VOCABULARY][1], rows.nbytes
            memory = (f"{size / 1e6:,.0f} MB" for size in sizes)
            row(what, duration(ours), duration(theirs), f"{ours / theirs:.2f}", *memory)


if __name__ == "__main__":
    run_parts(__doc__, tables, descriptors)
