"""Measure everything on docs/reference/performance.md again, and write it into that page.

In the page, each table stands between a comment that names its command and one that says "end".
It takes about half an hour, during which the machine should do nothing else.
"""

import argparse
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

from harness import machine

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/reference/performance.md"
BLOCK = re.compile(r"^<!-- (?P<command>\w+\.py.*?|machine) -->\n.*?^<!-- end -->\n", re.M | re.S)
PEERS = "faiss-cpu", "superkmeans", "scikit-learn-intelex", "sib-clustering"


def output_of(command: str, data: Path) -> str:
    if command == "machine":
        peers = ", ".join(f"{name} {version(name)}" for name in PEERS)
        return f"The machine and the libraries: {machine()}, {peers}."
    script, *arguments = (str(data) if word == "DIR" else word for word in command.split())
    started = time.monotonic()
    printed = subprocess.check_output(
        [sys.executable, f"benchmarks/{script}", *arguments], cwd=ROOT, text=True
    )
    print(f"{command}: {time.monotonic() - started:.0f} s", flush=True)
    # Some peers print warnings of their own, between the lines of a table.
    lines = [line for line in printed.splitlines() if not line or line.startswith("|")]
    tables = re.sub(r"\n{3,}", "\n\n", "\n".join(lines).strip())
    return f"{tables}\n\nFrom `python benchmarks/{command}`."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with the data sets")
    data = parser.parse_args().data.resolve()
    failed = []

    def measured(block: re.Match[str]) -> str:
        command = block["command"]
        try:
            text = output_of(command, data)
        except subprocess.CalledProcessError:
            failed.append(command)
            text = f"`python benchmarks/{command}` failed."
        return f"<!-- {command} -->\n\n{text}\n\n<!-- end -->\n"

    PAGE.write_text(BLOCK.sub(measured, PAGE.read_text("utf-8")), "utf-8")
    if failed:
        sys.exit(f"These failed: {'; '.join(failed)}")


if __name__ == "__main__":
    main()
