"""Runs the contests and prints the table of docs/performance.md. `bench/run` sets up what it needs."""

import argparse
import os
import resource
from contextlib import ExitStack
from pathlib import Path

import contests
from timing import OURS, Contest, Figure, interleave

Result = tuple[Contest, dict[str, Figure]]


def milliseconds(figure: Figure) -> str:
    def short(seconds: float) -> str:
        return f"{float(f'{seconds * 1000:.3g}'):g}"

    return f"{short(figure.median)} ({short(figure.p99)})"


def ratios(figures: dict[str, Figure]) -> dict[str, float]:
    """Padded Cell's median time over each other contender's."""
    return {name: figures[OURS].median / figure.median for name, figure in figures.items() if name != OURS}


def rows(contest: Contest, figures: dict[str, Figure]) -> list[str]:
    lines: list[str] = []
    for name, ratio in ratios(figures).items():
        lead = ("", "") if lines else (contest.title, milliseconds(figures[OURS]))
        lines.append(f"| {' | '.join((*lead, name, milliseconds(figures[name]), f'{ratio:.3g}'))} |")
    return lines


def misses(results: list[Result]) -> list[str]:
    return [
        f"Missed: {contest.title}, against {name}, is {ratio:.3g} and should be at most {most:.3g}."
        for contest, figures in results
        for name, most in contest.targets.items()
        if (ratio := ratios(figures)[name]) > most
    ]


def draw(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure as Chart

    bars = [
        (f"{contest.title}: against {name}", ratio)
        for contest, figures in results
        for name, ratio in ratios(figures).items()
    ][::-1]
    chart = Chart(figsize=(10, 0.28 * len(bars) + 1), layout="constrained")
    axes = chart.subplots()
    labels, times = zip(*bars, strict=True)
    colours = ["#2a7f62" if time <= 1 else "#c1666b" for time in times]
    drawn = axes.barh(labels, [time - 1 for time in times], left=1, color=colours)
    axes.bar_label(drawn, [f"{time:.3g}" for time in times], padding=3, fontsize=8)
    axes.set(
        xscale="log",
        xlim=(min(times) / 3, max(times) * 2),
        xlabel="Padded Cell's time over the other's (lower is better)",
    )
    axes.margins(y=0.01)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    chart.savefig(path, dpi=100)


def main() -> None:
    groups = {group.__name__: group for group in contests.ALL}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--supervisor", required=True, type=os.path.abspath)
    parser.add_argument("--chart", type=Path, help="a PNG file to draw the ratios in")
    parser.add_argument("--only", nargs="+", choices=groups, default=list(groups))
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    print("| Work | Padded Cell, ms (p99) | Against | ms (p99) | Ratio |\n" + "| --- " * 5 + "|")
    results: list[Result] = []
    for name in arguments.only:
        with ExitStack() as stack:
            for contest in groups[name](stack, arguments.supervisor):
                results.append((contest, interleave(contest.contenders, contest.rounds)))
                print(*rows(*results[-1]), sep="\n", flush=True)
    print("", *misses(results), sep="\n")
    if arguments.chart:
        draw(results, arguments.chart)


if __name__ == "__main__":
    main()
