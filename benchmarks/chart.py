"""The README's chart of speed-ups."""

from pathlib import Path

from matplotlib.figure import Figure


def draw_chart(bars: dict[str, tuple[str, float]], machine: str, path: Path) -> None:
    """Draw one bar for each workload, from its (peer, speed-up)."""
    figure = Figure(figsize=(8.5, 1.2 + 0.27 * len(bars)), layout="constrained")
    axes = figure.subplots()
    ratios = [ratio for _, ratio in bars.values()]
    colours = ["#d9731a" if work.startswith("k-means") else "#3b75af" for work in bars]
    axes.barh(list(bars), [ratio - 1 for ratio in ratios], 0.7, left=1, color=colours)
    for place, (peer, ratio) in enumerate(bars.values()):
        axes.text(max(ratio, 1) * 1.05, place, f"{ratio:.1f}x  {peer}", va="center", size=8)
    axes.set(xscale="log", xlim=(min(1, *ratios), 4 * max(ratios)), ylim=(len(bars) - 0.4, -0.6))
    axes.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], [f"{tick}x" for tick in ticks])
    axes.minorticks_off()
    axes.tick_params(labelsize=9, left=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("How many times faster jeffreys is than each peer", loc="left", size=11)
    figure.supxlabel(machine, size=8, color="0.35")
    figure.savefig(path, dpi=110)
