"""The README's chart of speed-ups."""

from pathlib import Path

from matplotlib.figure import Figure


def draw_chart(bars: dict[str, tuple[str, float]], machine: str, path: Path) -> None:
    """Draw one bar for each workload, from its (peer, speed-up)."""
    figure = Figure(figsize=(8.5, 1.2 + 0.45 * len(bars)), layout="constrained")
    axes = figure.subplots()
    ratios = [ratio for _, ratio in bars.values()]
    axes.barh(list(bars), ratios, 0.65, color="#d9731a")
    axes.axvline(1, color="0.2", linewidth=0.8)
    for place, (peer, ratio) in enumerate(bars.values()):
        axes.text(ratio, place, f"  {ratio:.1f}x  {peer}", va="center", size=9)
    axes.set(xlim=(0, 1.45 * max(ratios)), ylim=(len(bars) - 0.4, -0.6))
    axes.tick_params(labelsize=9, left=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Times faster than the fastest Euclidean library: a whole default fit", size=11)
    figure.supxlabel(machine, size=8, color="0.35")
    figure.savefig(path, dpi=110)
