"""Estimate the cycles of the portable and the NEON kernels, with llvm-mca's models of ARM cores.

`make arm-cycles` runs it. qemu logs the instructions that each call runs in the built modules, and
llvm-mca prices that stream, as if every load hit the cache and every branch were foreseen.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from pathlib import Path

BACKENDS = "baseline", "neon"
# For each call: its module, the function that holds its inner loop, and the units of its work.
CALLS = {
    "W0, a value": ("kernels", "lambertw0_block", 512),
    "sums, a value": ("sums", "multiply_rows", 16 * 512),
    "sweep, a pair": ("search", "add_tile", 32 * 16),
    "screen of many centers, a pair": ("search", "scan_across", 12 * 256),
    "screen of one panel, a row": ("search", "scan", 16),
}
BRANCH = re.compile(r"(b|bl|br|blr|ret|cbn?z|tbn?z|b\.\w+)\b")


def run_calls(backend, log):
    """On the emulated CPU: print each module's addresses, and each call's stretch of the log."""
    import numpy as np

    import jeffreys
    from jeffreys._data import read_rows
    from jeffreys._metrics import METRICS
    from jeffreys._search.frames import frame_for
    from jeffreys._search.routes import EstimatedSearch

    def search(n, k, screened):
        X = rng.dirichlet(np.ones(64), k)
        rows = read_rows(X[rng.integers(k, size=n)] * rng.uniform(0.8, 1.2, (n, 64)))
        frame = frame_for(read_rows(X), 64) if screened else None
        route = EstimatedSearch(X, X.min() / 2, frame, METRICS["jeffreys"])
        return lambda: route.nearest(rows, 1, np.empty((n, 1), np.int32), None)

    rng = np.random.default_rng(0)
    x, X = 10 ** rng.uniform(-3, 6, 512), rng.uniform(1, 99, (16, 512))
    calls = [
        lambda: jeffreys.lambertw0(x),
        lambda: jeffreys.positive_centroid(X, n_threads=1),
        search(32, 16, False),
        search(12, 256, True),
        search(16, 16, True),
    ]
    stretches = []
    for call in calls:
        start = log.stat().st_size
        call()
        stretches.append((start, log.stat().st_size))
    spans = {}
    for line in Path("/proc/self/maps").read_text().splitlines():
        if f"_{backend}." in line:
            low, high = (int(end, 16) for end in line.split()[0].split("-"))
            spans.setdefault(line.split()[-1], [low, high])[1] = high
    print(json.dumps([spans, stretches]))


def output(*command, **options):
    done = subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE, **options)
    return done.stdout


def trace(python, backend):
    """Return for each call its module, and the addresses in it where runs of instructions began."""
    with tempfile.NamedTemporaryFile() as log:
        # The first run finds the modules, so that the second logs nothing else.
        command = python, __file__, "--emulated", backend, log.name
        ranges = "0..0"
        for _ in range(2):
            settings = "QEMU_LOG=exec,nochain", f"QEMU_LOG_FILENAME={log.name}"
            settings += f"QEMU_DFILTER={ranges}", "OPENBLAS_NUM_THREADS=1", "PYTHONHASHSEED=0"
            settings += (f"JEFFREYS_BACKEND={backend}",)
            spans, stretches = json.loads(output("env", *settings, *command))
            logged, ranges = ranges, ",".join(f"{a:#x}..{b:#x}" for a, b in spans.values())
        if logged != ranges:
            sys.exit("The modules moved between the two runs.")
        text = log.read()
    for (part, *_), (start, stop) in zip(CALLS.values(), stretches, strict=True):
        path, (low, high) = next(item for item in spans.items() if f"/{part}_" in item[0])
        places = (int(pc, 16) for pc in re.findall(rb"\[\w+/(\w+)/", text[start:stop]))
        yield path, [pc - low for pc in places if low <= pc < high]


def instructions(path, starts, function):
    """Return the instructions that ran, in those runs that are mostly `function`'s."""
    listing = output("aarch64-linux-gnu-objdump", "-d", "--no-show-raw-insn", path)
    code = {int(at, 16): text for at, text in re.findall(r"(?m)^ +(\w+):\t(.*)$", listing)}
    runs = []
    for start, following in pairwise([*starts, None]):
        end = start
        while not BRANCH.match(code[end]) and (end + 4 != following):
            end += 4
        runs.append(range(start, end + 4, 4))
    used = sorted({at for run in set(runs) for at in run})
    frames = output("aarch64-linux-gnu-addr2line", "-afie", path, input=" \n".join(map(hex, used)))
    inside = {
        at: f"_{function}\n" in s for at, s in zip(used, frames.split("0x0")[1:], strict=True)
    }
    inner = {run for run in set(runs) if 2 * sum(inside[at] for at in run) > len(run)}
    # llvm-mca knows no symbols, and would charge a call 100 cycles.
    for at in used:
        code[at] = re.sub(r"^bl(r?)\b", r"b\1", re.sub(r"\w+ <.*", ".", code[at]))
        # It would also make a store's new address wait for the value stored, which no core does.
        code[at] = re.sub(r"^(st.*\[(\w+)\]), (\S+)", r"\1; add \2, \2, \3", code[at])
    return [code[at] for run in runs if run in inner for at in run]


def cycles(mca, stream, cpu):
    options = "-mtriple=aarch64", f"-mcpu={cpu}", "-iterations=1", "-all-views=0", "-summary-view"
    report = output(mca, *options, input="\n".join(stream), stderr=subprocess.DEVNULL)
    return int(re.search(r"Total Cycles: +(\d+)", report)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the emulated Python")
    parser.add_argument("--mca", default="llvm-mca-19")
    parser.add_argument("--cpus", nargs="+", default=["neoverse-n1", "neoverse-v2", "apple-m1"])
    parser.add_argument("--mix", action="store_true", help="count each inner loop's instructions")
    args = parser.parse_args()
    with ThreadPoolExecutor() as pool:
        traces = list(pool.map(lambda backend: list(trace(args.python, backend)), BACKENDS))
        print(f"| Cycles: baseline, neon (gain) | {' | '.join(args.cpus)} |")
        for (name, (_, function, work)), *sides in zip(CALLS.items(), *traces, strict=True):
            streams = [instructions(*side, function) for side in sides]
            prices = [pool.map(partial(cycles, args.mca, s), args.cpus) for s in streams]
            cells = [
                f"{old / work:.3g}, {new / work:.3g} ({old / new:.2f})"
                for old, new in zip(*prices, strict=True)
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
            for stream in streams * args.mix:
                mix = Counter(line.split()[0] for line in stream).most_common(16)
                print(", ".join(f"{word} {count / work:.2f}" for word, count in mix))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--emulated"]:
        run_calls(sys.argv[2], Path(sys.argv[3]))
    else:
        main()
