"""The training curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from labor_cli.experiments.train.record import TrainResult
from labor_cli.graph import Array
from labor_cli.results.intervals import half_width
from labor_cli.results.style import count_axis, looks, new_figure

CURVE_AXES = {
    "step": "steps",
    "cumulative_vertices": "cumulative input vertices",
    "cumulative_edges": "cumulative edges",
    "train_seconds": "seconds of training",
}

FEWEST_FOR_BANDS = 4
"""The interval of fewer runs is so wide that it hides them."""


def _caption(repeats: int) -> str:
    if repeats < FEWEST_FOR_BANDS:
        return "Training curves. Each line is one run, and there are too few runs for a band."
    return (
        f"Training curves. A line is the mean of {repeats} runs, and its band the 95% interval of that mean."
    )


def _draw(panel: Axes, xs: Array, ys: Array, look: dict[str, Any], ceiling: float) -> None:
    marks = max(1, xs.shape[1] // 8)
    if len(ys) < FEWEST_FOR_BANDS:
        panel.plot(xs.T, ys.T, **look, markevery=marks, linewidth=1.2 if len(ys) == 1 else 0.8)
        return
    centre, mean, ci = xs.mean(axis=0), ys.mean(axis=0), half_width(ys)
    panel.plot(centre, mean, **look, markevery=marks, linewidth=1.2)
    low, high = np.maximum(0, mean - ci), np.minimum(mean + ci, ceiling)
    panel.fill_between(centre, low, high, color=look["color"], alpha=0.15, lw=0)


def _runs(result: TrainResult, variant: str, x: str, y: str) -> tuple[Array, Array]:
    """`x` and `y` with a row per repeat, at the steps where every repeat has a `y`."""
    steps, xs, ys = (result.column(name) for name in ("step", x, y))
    mine = (result.column("variant") == variant) & np.isfinite(ys)
    distinct, counts = np.unique(steps[mine], return_counts=True)
    repeats = int(counts.max(initial=1))
    mine &= np.isin(steps, distinct[counts == repeats])
    return xs[mine].reshape(repeats, -1), ys[mine].reshape(repeats, -1)


def training_curves(result: TrainResult, against: Sequence[str] = tuple(CURVE_AXES)) -> Figure:
    lines = looks(record.variant for record in result.records if record.steps)
    config = result.settings.config
    score = "val_score" if config.metric else "val_f1"
    is_share = config.scored_by.is_share
    values = [score, "loss"] if np.isfinite(result.column(score)).any() else ["loss"]
    shape = (len(values), len(against)) if len(against) > 1 else (1, len(values))
    figure, axes = new_figure(result.heading, _caption(result.settings.repeats), *shape, lines)
    panels = [(x, y) for y in values for x in against]
    for panel, (x, y) in zip(axes.flat, panels, strict=True):
        for variant, look in lines.items():
            _draw(
                panel, *_runs(result, variant, x, y), look, ceiling=1 if y == score and is_share else np.inf
            )
        panel.set(
            xlabel=CURVE_AXES[x], ylabel=f"validation {config.score_name}" if y == score else "training loss"
        )
        panel.xaxis.set_major_locator(MaxNLocator(5))
        count_axis(panel, "x")
    return figure


def figures(result: TrainResult) -> dict[str, Figure]:
    return {"training-curves": training_curves(result)}
