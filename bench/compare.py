"""Runs the contests and prints the table of docs/performance.md. `bench/run` sets up what it needs."""

import argparse
import os
import resource
from contextlib import ExitStack
from pathlib import Path

import contests
from contests import OURS, Contest
from timing import Figure, interleave

Result = tuple[Contest, dict[str, Figure]]


def milliseconds(figure: Figure) -> str:
    def short(seconds: float) -> str:
        return f"{float(f'{seconds * 1000:.3g}'):g}"

    return f"{short(figure.median)} ({short(figure.p99)})"


def rows(contest: Contest, figures: dict[str, Figure]) -> list[str]:
    lines: list[str] = []
    for name in list(figures)[1:]:
        ratio, most = figures[OURS].median / figures[name].median, contest.targets.get(name)
        verdict = "" if most is None else f"{most:.3g}, {'met' if ratio <= most else '**missed**'}"
        lead = ("", "") if lines else (contest.title, milliseconds(figures[OURS]))
        lines.append(f"| {' | '.join((*lead, name, milliseconds(figures[name]), f'{ratio:.3g}', verdict))} |")
    return lines


def draw(results: list[Result], path: Path) -> None:
    from matplotlib.figure import Figure as Chart

    bars = [
        (f"{contest.title}: against {name}", figures[name].median / figures[OURS].median)
        for contest, figures in results
        for name in contest.targets
    ][::-1]
    chart = Chart(figsize=(9, 0.3 * len(bars) + 1), layout="constrained")
    axes = chart.subplots()
    labels, speeds = zip(*bars, strict=True)
    colours = ["#2a7f62" if speed >= 1 else "#c1666b" for speed in speeds]
    drawn = axes.barh(labels, [speed - 1 for speed in speeds], left=1, color=colours)
    axes.bar_label(drawn, [f"{speed:.3g}×" for speed in speeds], padding=3, fontsize=8)
    axes.set(
        xscale="log",
        xlim=(min(speeds) / 2, max(speeds) * 2),
        xlabel="Padded Cell's speed as a multiple of the other's",
    )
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

    print("| Work | Padded Cell, ms (p99) | Against | ms (p99) | Ratio | Target |\n" + "| --- " * 6 + "|")
    results: list[Result] = []
    for name in arguments.only:
        with ExitStack() as stack:
            for contest in groups[name](stack, arguments.supervisor):
                results.append((contest, interleave(contest.contenders, contest.rounds)))
                print(*rows(*results[-1]), sep="\n", flush=True)
    if arguments.chart:
        draw(results, arguments.chart)


if __name__ == "__main__":
    main()
