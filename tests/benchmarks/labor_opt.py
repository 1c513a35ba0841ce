"""The figure of docs/performance.md, and its times to the same score.

python -m tests.benchmarks.labor_opt FOLDER PPI TOLOKERS [figure] [time] [train] [table]

The last three stages are those of `advice.py`, and only `time` needs an idle machine.
"""

import json
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

from labor_cli.data.options import as_arguments
from labor_cli.experiments.advise.standings import Speedup, mean_curve, standings
from labor_cli.results.style import count_axis, looks, new_figure
from tests.benchmarks import advice

EDGE_COSTS = (0, 0.005, 0.02, 0.1, 1)
PAPERS = ("ns", "labor-0", "labor-1", "labor-star", "pladies")
RIVALS = ("labor-opt", "ns", "labor-0", "labor-star")
SAME_BATCH = 256
SECONDS = {"ppi": 18, "tolokers": 7.5, "demo": 7.5}


@cache
def records(folder, graph, command, samplers, *more):
    words = [command, "--dataset", graph.source, *as_arguments(dict(graph.reading)), *more]
    words += ["--sampler", ",".join(samplers), "--json", "--force", "--out", str(folder / "last.parquet")]
    return json.loads(subprocess.check_output([sys.executable, "-m", "labor_cli", *words]))


def figure(folder, graphs):
    lines = looks([*PAPERS, "labor-opt"])
    for name in PAPERS:
        lines[name]["linestyle"] = ""
    title = "Vertices against edges per batch: lower and further left is better"
    drawn, axes = new_figure(title, "", 1, 3, lines)
    ours = tuple(f"labor-opt+edge-cost={cost}" for cost in EDGE_COSTS)
    for panel, graph in zip(axes[0], graphs, strict=True):
        counted = records(folder, graph, "stats", PAPERS + ours)
        points = [(sum(each["edges"]), each["vertices"][-1]) for each in counted]
        for name, point in zip(PAPERS, points, strict=False):
            panel.plot(*point, **lines[name])
        panel.plot(*zip(*points[len(PAPERS) :], strict=True), **lines["labor-opt"], linewidth=1)
        for cost, point in zip(EDGE_COSTS, points[len(PAPERS) :], strict=True):
            offset, side = ((-5, -5), "right") if cost >= 0.02 else ((0, -12), "left")
            panel.annotate(cost, point, offset, textcoords="offset points", ha=side, size=8)
        panel.set(title=graph.name + ", generated" * (graph.name == "demo"), xlabel="edges of all layers")
        panel.margins(0.14)
        count_axis(panel, "x")
        count_axis(panel, "y")
    axes[0, 0].set_ylabel("input vertices")
    drawn.savefig(folder / "edge-cost.png", dpi=100)


def fields(folder, graph):
    """The rivals at one batch size, and each at the size that meets the graph's limit on vertices."""
    sized = records(folder, graph, "budget", RIVALS, "--vertices", str(graph.limit))
    return [(name, SAME_BATCH) for name in RIVALS], [(each["variant"], each["batch_size"]) for each in sized]


def table(folder, graph, field):
    curves = [[advice.curve(folder, graph, each, seed) for seed in advice.SEEDS] for each in field]
    found = standings(curves, curves[0][0].losses[0], 10**9)
    print(f"\n{graph.name}: the target is {-found[0].target:.3f}.")
    for candidate, own, standing in zip(field, curves, found, strict=True):
        ratio, (low, high) = Speedup.of(found[0], standing)
        step = advice.step_seconds(folder, graph, candidate)
        print(
            f"  {candidate}: {1000 * step:.1f} ms a step, best score {-mean_curve(own).lowest:.3f}, "
            f"{standing.reached} there, {standing.typical_seconds:.1f} s, "
            f"{ratio:.2f} times labor-opt's ({low:.2f} to {high:.2f})"
        )


def main(folder, ppi, tolokers, *chosen):
    (folder := Path(folder)).mkdir(exist_ok=True)
    graphs = [each._replace(seconds=SECONDS[each.name]) for each in advice.graphs(ppi, tolokers)]
    stages = {"time": partial(advice.time_steps, rounds=7), "train": advice.long_runs, "table": table}
    for stage in chosen or ["figure", *stages]:
        if stage == "figure":
            figure(folder, graphs)
            continue
        for graph in graphs:
            for field in fields(folder, graph):
                stages[stage](folder, graph, field)


if __name__ == "__main__":
    main(*sys.argv[1:])
