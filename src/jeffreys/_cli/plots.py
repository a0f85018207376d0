"""The files of `--plot`, which name the command as their maker in their metadata."""

import mmap
from pathlib import Path
from typing import NamedTuple

from jeffreys._plots.contents import Clusters, Trials

MAKER = "jeffreys --plot"


class PlotFormat(NamedTuple):
    start: bytes  # of every such file
    key: str  # of the maker, in Matplotlib's metadata
    mark: str  # the maker, as the file stores it


PLOT_FORMATS = {
    "png": PlotFormat(b"\x89PNG", "Software", f"tEXtSoftware\0{MAKER}"),
    "svg": PlotFormat(b"<?xml", "Creator", f"<dc:title>{MAKER}</dc:title>"),
    "pdf": PlotFormat(b"%PDF", "Creator", f"/Creator ({MAKER})"),
}


def plot_format(path: Path) -> str:
    name = path.suffix[1:].lower() or "png"
    if name not in PLOT_FORMATS:
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {path}")
    return name


def save_plot(clusters: Clusters, trials: Trials | None, path: Path, format: str) -> None:
    from jeffreys._plots.page import page

    figure = page(clusters=clusters, trials=trials)
    figure.savefig(path, format=format, dpi=120, metadata={PLOT_FORMATS[format].key: MAKER})


def is_own_plot(path: Path) -> bool:
    start, _, mark = PLOT_FORMATS[plot_format(path)]
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content[: len(start)] != start:
            return False
        # A document that embeds a plot, such as a paper, may hold the plot's metadata too.
        if content.find(b"/PTEX.InfoDict") >= 0:
            return False
        return content.find(mark.encode()) >= 0
