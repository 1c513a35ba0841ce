"""Training curves: all of a result's on one figure, and a sweep's one to a figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from labor_cli.experiments.train.record import TrainRecord, TrainResult
from labor_cli.experiments.train.standing import strongest_baseline
from labor_cli.graph import Array
from labor_cli.results.fields import POSITIVE, Range
from labor_cli.results.intervals import half_width
from labor_cli.results.result import Figures
from labor_cli.results.style import Looks, column_figure, count_axis, draw_baseline, looks, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def _draw(panel: "Axes", xs: Array, ys: Array, look: dict[str, Any], limits: Range) -> None:
    marks = max(1, xs.shape[1] // 8)
    if len(ys) < FEWEST_FOR_BANDS:
        panel.plot(xs.T, ys.T, **look, markevery=marks, linewidth=1.2 if len(ys) == 1 else 0.8)
        return
    centre, mean, ci = xs.mean(axis=0), ys.mean(axis=0), half_width(ys)
    panel.plot(centre, mean, **look, markevery=marks, linewidth=1.2)
    low, high = np.clip([mean - ci, mean + ci], *limits)
    panel.fill_between(centre, low, high, color=look["color"], alpha=0.15, lw=0)


def _runs(result: TrainResult, variant: str, x: str, y: str) -> tuple[Array, Array]:
    """`x` and `y` with a row per repeat, at the steps where every repeat has a `y`."""
    steps, xs, ys = (result.column(name) for name in ("step", x, y))
    mine = (result.column("variant") == variant) & np.isfinite(ys)
    distinct, counts = np.unique(steps[mine], return_counts=True)
    repeats = int(counts.max(initial=1))
    mine &= np.isin(steps, distinct[counts == repeats])
    return xs[mine].reshape(repeats, -1), ys[mine].reshape(repeats, -1)


def training_curves(result: TrainResult, against: Sequence[str] = tuple(CURVE_AXES)) -> Figures:
    from matplotlib.ticker import MaxNLocator

    lines = looks(record.name for record in result.records if record.steps)
    config = result.settings.config
    score = "val_score" if config.metric else "val_f1"
    values = [score, "loss"] if np.isfinite(result.column(score)).any() else ["loss"]
    shape = (len(values), len(against)) if len(against) > 1 else (1, len(values))
    figure, axes = new_figure(result.heading, _caption(result.settings.repeats), *shape, lines)
    panels = [(x, y) for y in values for x in against]
    for panel, (x, y) in zip(axes.flat, panels, strict=True):
        limits = config.scored_by.within if y == score else POSITIVE
        for record in (each for each in result.records if each.steps):
            _draw(panel, *_runs(result, record.variant, x, y), lines[record.name], limits)
        if y == score:
            draw_baseline(panel, strongest_baseline(result, "val"))
        panel.set_xlabel(CURVE_AXES[x])
        panel.set_ylabel(f"validation {config.score_name}" if y == score else "training loss")
        panel.xaxis.set_major_locator(MaxNLocator(5))
        count_axis(panel, "x")
    return {"training-curves": figure}


def score_curves(title: str, rivals: Sequence[tuple[TrainResult, TrainRecord]], lines: Looks) -> Figures:
    """A line per sampler. The first rise may be cut off, as it would squeeze the ends together."""
    from matplotlib.ticker import MaxNLocator

    sound = [(result, record) for result, record in rivals if not record.fault]
    if not sound:
        return {}
    config, figures = sound[0][0].settings.config, {}
    baseline = strongest_baseline(sound[0][0], "val")
    lines = {record.name: lines[record.name] for _, record in sound}
    score = "val_score" if config.metric else "val_f1"
    for name, x in {"steps": "step", "seconds": "train_seconds"}.items():
        caption = (
            f"{title}: validation {config.score_name} against {name}, as the mean of each sampler's runs."
        )
        figure, panel = column_figure(title, caption, lines)
        draw_baseline(panel, baseline)
        later = [baseline.score] if baseline else []
        for result, record in sound:
            xs, ys = _runs(result, record.variant, x, score)
            if len(ys) < FEWEST_FOR_BANDS:
                xs, ys = xs.mean(axis=0, keepdims=True), ys.mean(axis=0, keepdims=True)
            small = lines[record.name] | {"markersize": 0.65 * lines[record.name]["markersize"]}
            _draw(panel, xs, ys, small, config.scored_by.within)
            later += list(ys.mean(axis=0)[ys.shape[1] // 4 :])
        if later and (span := max(later) - min(later)):
            panel.set_ylim(min(later) - 0.1 * span, max(later) + 0.1 * span)
        panel.set(xlabel=CURVE_AXES[x], ylabel=f"validation {config.score_name}")
        panel.xaxis.set_major_locator(MaxNLocator(5))
        count_axis(panel, "x")
        figures[f"curves-by-{name}"] = figure
    return figures
