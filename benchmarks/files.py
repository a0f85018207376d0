"""The command line on CSV files, against a script of pandas and the library. It needs Linux."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from harness import duration, heading, race, row, run_parts

COMMAND = """
import sys
from jeffreys._cli import main
assert main(["centroid", sys.argv[1]]) == 0
"""
SCRIPT = """
import sys, jeffreys, pandas
frame = pandas.read_csv(sys.argv[1], index_col=0)
print(pandas.Series(jeffreys.frequency_centroid(frame, smoothing=0.1), frame.columns).to_csv())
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


def run(program: str, path: Path, results: dict[str, tuple[np.ndarray, int]]) -> None:
    command = [sys.executable, "-c", program + PEAK, path]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    centroid = pd.to_numeric([line.split(",")[1] for line in done.stdout.split()[1:]])
    results[program] = centroid, 1024 * int(done.stderr.split()[-1])


def tables() -> None:
    heading(
        "Table", "Command", "A cell", "pandas script", "Speed-up", "Peak memory", "Of the matrix"
    )
    for what, n, d, rounds in [
        ("counts", 300_000, 64, 7),
        ("counts", 3_000_000, 64, 3),
        ("counts, quoted names", 300_000, 64, 5),
        ("shares", 300_000, 64, 3),
        ("counts", 4_000, 5_000, 5),
        ("counts", 400, 50_000, 3),
        ("counts", 4_000, 50_000, 1),
    ]:
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "table.csv"), n, d, what == "shares", "quoted" in what)
            results: dict[str, tuple[np.ndarray, int]] = {}
            calls = (partial(run, program, path, results) for program in (COMMAND, SCRIPT))
            ours, theirs = race(*calls, rounds=rounds)
        centroid, peak = results[COMMAND]
        np.testing.assert_allclose(centroid, results[SCRIPT][0], 1e-11)
        row(
            f"{n:,} x {d:,} {what}",
            duration(ours),
            f"{ours / (n * d) * 1e9:.0f} ns",
            duration(theirs),
            f"{theirs / ours:.2f}",
            f"{peak / 1e6:,.0f} MB",
            f"{peak / (8 * n * d):.1f}",
        )


if __name__ == "__main__":
    run_parts(__doc__, tables)
