"""Which sampler, fanout and batch size reach a good score soonest, on this graph and this machine."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from labor_cli.experiments.advise.record import (
    COLUMNS,
    AdviseRecord,
    AdviseResult,
    AdviseSettings,
    Stage,
    StepTime,
    why_no_advice,
)
from labor_cli.experiments.advise.standings import Speedup
from labor_cli.experiments.common import means_notes, unit_notes
from labor_cli.experiments.train.record import score_cell
from labor_cli.results.intervals import differ
from labor_cli.results.phrases import against_ns, listed
from labor_cli.results.result import Figures, Kind
from labor_cli.results.style import looks, new_figure
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, milliseconds, number, significant, times
from labor_cli.sampling.families import is_baseline
from labor_cli.units import counted

_TITLES = {Stage.SCREENING: "First runs", Stage.FINAL: "Final runs"}
_MOST_DRAWN = 7
_REMEDIES = {
    "sampling": " More --threads may help.",
    "fetching": " Keeping the features nearer, with --features, may help.",
    "model": "",
}


def _named(record: AdviseRecord, result: AdviseResult) -> list[Value]:
    """The cells under `_names`."""
    return [
        record.name,
        *[record.fanout_words] * bool(result.settings.raced_fanouts),
        number(record.batch_size),
    ]


def _names(result: AdviseResult) -> list[str]:
    return ["sampler", *["fanout"] * bool(result.settings.raced_fanouts), "batch"]


def _counts(result: AdviseResult) -> Table:
    rows: list[list[Value]] = [
        [
            *_named(record, result),
            *map(number, (record.costs.vertices, record.costs.edges)),
            number(record.costs.error, decimals=2),
            milliseconds(record.costs.sample_seconds),
        ]
        for record in result.records
    ]
    notes = [
        "Per batch. The error is one layer's Hajek error, and is 1 for ns in theory. Lower is better.",
        *unit_notes(result.records),
        *means_notes(result.records, "their times to the target include"),
        *(f"{record.key} was dropped: {record.dropped}." for record in result.records if record.dropped),
        *(f"{name} was left out: {why}." for name, why in (result.settings.left_out or {}).items()),
    ]
    columns = [*_names(result), "vertices", "edges", "error", "sample ms"]
    title = "The candidates, best first" if result.records[0].is_advised else "The candidates"
    return Table("candidates", title, columns, rows, notes)


def _seconds(record: AdviseRecord) -> Number:
    shown = significant(record.seconds_to_target)
    is_estimated = shown.value and record.reached_target != record.runs
    return Number(shown.value, f"~{shown}") if is_estimated else shown


def _runs(result: AdviseResult) -> Iterator[Table]:
    name = result.settings.config.score_name
    for stage, title in _TITLES.items():
        if not (ran := [each for each in result.records if each.stage == stage and each.step_seconds]):
            continue
        rows: list[list[Value]] = [
            [
                *_named(record, result),
                milliseconds(record.step_seconds.total) if record.step_seconds else NO_NUMBER,
                score_cell(record.val_score.value),
                number(record.val_loss.value, decimals=3),
                _seconds(record),
                times(record.speedup),
            ]
            for record in ran
        ]
        length = significant(min(record.train_seconds or 0 for record in ran))
        notes, has_speedups = [], any(record.speedup for record in ran)
        if stage != result.records[0].stage:
            title += " of those that went no further"
            notes.append("The finalists, shown below, ran here too. Compare rows within one table only.")
        title += f": {counted(ran[0].runs, 'seed', 'seeds')} and {length} s each"
        if ran[0].target_loss is not None:
            notes.append(
                f"The score and the loss are the best on validation. The target is a loss of "
                f"{ran[0].target_loss:.3f}, and ~ marks a time that is estimated, as a run fell short."
            )
            if worse := [_name(each, result) for each in ran if each.ends_worse]:
                notes.append(
                    f"A larger fanout got further than {listed(worse)}, whose speed therefore does not count."
                )
        if has_speedups:
            usual = f" at {result.settings.fanout}" if result.settings.raced_fanouts else ""
            notes.append(f"'vs ns' is the speed to the target, over that of ns{usual}: higher is better.")
        columns = [*_names(result), "step ms", name, "loss", "s to target", "vs ns"]
        if not has_speedups and result.settings.raced_fanouts:
            columns, rows = columns[:-1], [row[:-1] for row in rows]  # The baseline ran only in the finals.
        yield Table(str(stage), title, columns, rows, [" ".join(notes)] if notes else [])


def _commands(result: AdviseResult) -> list[str]:
    best = result.records[0]
    return [best.command, *filter(None, [best.pyg])] if best.is_advised else []


def _name(record: AdviseRecord, result: AdviseResult) -> str:
    """With its batch size and fanout, unless those go without saying."""
    if result.settings.raced_fanouts:
        size = f" (batch {record.batch_size:,})" * (record.batch_size != result.records[0].batch_size)
        return f"{record.name} at {record.fanout_words}{size}"
    is_plain = record.batch_size == result.records[0].batch_size and (
        sum(each.name == record.name for each in result.records) == 1
    )
    return record.name if is_plain else record.key


def _times(ratio: float) -> str:
    return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.{2 if ratio < 10 else 0}f}"


def _lead(speedup: Speedup, other: str, runs: int) -> str:
    lead = f"{_times(speedup.ratio)} times as fast as {other}"
    assert speedup.interval
    low, high = map(_times, speedup.interval)
    if speedup.is_clear:
        return f"{lead} (95% interval {low} to {high}, from {runs} seeds)"
    return f"which is {low} to {high} times as fast as {other} (95% interval, from {runs} seeds)"


def _gain(speedup: Speedup) -> str:
    interval = " to ".join(map(_times, speedup.interval or ()))
    if speedup.is_clear:
        return f"a factor of {_times(speedup.ratio)} ({interval})"
    return f"nothing that is clear (a factor of {interval})"


def _by_counts(result: AdviseResult, baseline: AdviseRecord | None) -> Iterator[str]:
    best, *others = (each for each in result.records if not each.dropped)
    own = best.costs.per_seed
    if best is baseline:
        yield "No other sampler does better than ns on vertices, edges and error together."
    elif baseline:
        costs = {name: (own[name], baseline.costs.per_seed[name]) for name in own}
        yield against_ns("it", costs, "Per seed and against ns")
    close = [each for each in others if not any(map(differ, own.values(), each.costs.per_seed.values()))]
    if close:
        yield f"Its lead over {listed([_name(each, result) for each in close])} is too close to call."


def _by_training(result: AdviseResult, baseline: AdviseRecord | None) -> Iterator[str]:
    best, peers = result.records[0], [each for each in result.records[1:] if each.target_loss is not None]
    peers = [each for each in peers if each.stage == best.stage]
    seconds = significant(best.seconds_to_target)
    reached = f"It took about {seconds} s to the target, a validation loss of {best.target_loss:.3f}"
    if best is baseline and peers and peers[0].speedup and not peers[0].ends_worse:
        speedup = Speedup(peers[0].speedup, peers[0].speedup_interval).inverted()
        yield f"{reached}, {_lead(speedup, _name(peers[0], result), peers[0].runs)}."
    elif best.speedup and baseline and best is not baseline:
        speedup = Speedup(best.speedup, best.speedup_interval)
        yield f"{reached}, {_lead(speedup, _name(baseline, result), best.runs)}."
    else:
        yield f"{reached}."
    if best.sampler_speedup and best.fanout_speedup:
        of_fanout = _gain(Speedup(best.fanout_speedup, best.fanout_speedup_interval))
        of_sampler = _gain(Speedup(best.sampler_speedup, best.sampler_speedup_interval))
        yield f"The fanout gains {of_fanout}, and the sampler {of_sampler}."
    elif best.has_other_fanout and best.speedup and is_baseline(best.sampler):
        yield "Only the fanout differs."
    if sooner := [
        each
        for each in peers
        if each.ends_worse and (each.seconds_to_target or 0) < (best.seconds_to_target or 0)
    ]:
        yield f"{listed([_name(each, result) for each in sooner])} got there sooner, but levelled off worse."
    if close := [_name(each, result) for each in peers if each.too_close_to_call]:
        yield f"Its lead over {listed(close)} is too close to call."
    elif best is baseline and peers and result.settings.left_out:
        yield "So ns wins among the samplers that were not left out."
    elif best is baseline and peers:
        yield "So ns wins here, and no other sampler is worth changing to."
    own = _name(best, result) if result.settings.raced_fanouts else best.name
    if (best.reached_target or 0) < (best.runs or 0):
        yield f"Not every run of {own} reached the target, so its time is in part an estimate."
    if best.speedup and baseline and best is not baseline and not baseline.reached_target:
        ns = _name(baseline, result) if result.settings.raced_fanouts else "ns"
        yield f"{ns} got only to {baseline.val_loss.value:.3f}, so its time is estimated from its pace."


def _what_limits(step: StepTime) -> str:
    shares = {name: seconds / step.total for name, seconds in vars(step).items()}
    largest = max(shares, key=lambda name: shares[name])
    names = {name: "the model" if name == "model" else name for name in shares}
    parts = listed([f"{names[name]} {share:.0%}" for name, share in shares.items()])
    took = milliseconds(step.total)
    return f"A step takes {took} ms, and is limited by {names[largest]} ({parts}).{_REMEDIES[largest]}"


def _pilot(result: AdviseResult) -> str:
    """The sampler that was tried at several batch sizes, and so chose the size of the others."""
    sizes_tried = Counter(
        each.name for each in result.records if each.runs and each.fanout == result.records[0].fanout
    )
    return max(sizes_tried, key=lambda name: sizes_tried[name], default=result.records[0].name)


def _no_advice(result: AdviseResult, why: str) -> Iterator[str]:
    best, settings = result.records[0], result.settings
    yield f"There is no advice: {why}."
    if not result.complete:
        yield "Run it again, and let it finish."
    elif settings.seconds_needed:
        needs = "It needs about" if any(each.runs for each in result.records) else "No step was timed, so try"
        smaller = "--hidden" if settings.raced_fanouts else "--hidden or --fanout"
        yield f"{needs} --time {settings.seconds_needed:.0f}, or a smaller {smaller}."
        if best.runs and not best.beats_guessing:
            yield "If that does not help, try another --lr, and check the data with labor inspect."


def _sentences(result: AdviseResult) -> Iterator[str]:
    best, settings = result.records[0], result.settings
    if why := why_no_advice(result):
        yield from _no_advice(result, why)
        return
    if settings.nothing_to_sample:
        yield f"No sampler can gain anything here: {settings.nothing_to_sample}"
        yield "So nothing was trained. Keep to ns, or lower --fanout."
        if settings.limit_decides:
            yield f"A batch size of {best.batch_size:,} fills the limit."
        return
    baseline = next((each for each in result.records if each.is_baseline and not each.dropped), None)
    if settings.no_training:
        yield "This advice rests on counts and errors alone, and not on times."
    use = "Use" if result.complete else "So far, use"
    fanout = f"a fanout of {best.fanout_words} and " if settings.raced_fanouts else ""
    yield f"{use} {best.name} with {fanout}a batch size of {best.batch_size:,}."
    yield from (_by_counts if settings.no_training else _by_training)(result, baseline)
    if best.step_seconds:
        yield _what_limits(best.step_seconds)
    if (settings.vertex_budget or settings.config.memory_limit) and not settings.limit_decides:
        yield "The limit is too wide to decide the batch size."
    if best.batch_size < (best.batch_size_at_limit or 0):
        most = best.batch_size_at_limit
        yield f"The limit would allow {most:,}, but {_pilot(result)} did better with smaller batches."
    size_is_open = not (settings.limit_decides or settings.batch_size)
    if size_is_open and len({each.batch_size for each in result.records}) == 1:
        yield "No other batch size was tried."
    elif best.steps and not settings.no_training:
        steps = counted(round(best.steps), "step", "steps")
        larger = ["batch"] * any(each.batch_size > best.batch_size for each in result.records)
        if larger := larger + ["fanout"] * bool(best.has_other_fanout):
            what = " or ".join(larger)
            yield f"Its runs had {steps}, and a much longer training may prefer a larger {what}."
        else:
            yield f"Its runs had {steps}."
    if settings.no_training:  # This comes last, as it may end in a command.
        yield f"Training could not tell: {settings.no_training}"


def _figures(result: AdviseResult) -> Figures:
    names = ("stage", "variant", "batch_size", "fanout", "seed", "train_seconds", "val_loss")
    stages, variants, sizes, fanouts, seeds, seconds, losses = map(result.column, names)
    if not (held := [stage for stage in _TITLES if (stages == stage).any()]):
        return {}
    trained = [record for record in result.records if record.stage != Stage.COUNTS][:_MOST_DRAWN]
    labels = {each.key: ", ".join(map(str, _named(each, result))) for each in trained}
    labels = labels if result.settings.raced_fanouts else {key: key for key in labels}
    lines = looks(labels.values())
    caption = (
        f"The best candidates, by {listed(_names(result))}. A line is a run, and a mark a validation. "
        "The sooner it falls to the dashed target, the better."
    )
    figure, axes = new_figure(result.heading, caption, 1, len(held), lines)
    for panel, stage in zip(axes[0], held, strict=True):
        for record in trained:
            mine = (stages == stage) & (variants == record.variant) & (sizes == record.batch_size)
            mine &= fanouts == record.fanout_words
            for run in (mine & (seeds == seed) for seed in np.unique(seeds[mine])):
                panel.plot(seconds[run], losses[run], **lines[labels[record.key]], linewidth=1)
        if target := next((each.target_loss for each in trained if each.stage == stage), None):
            panel.axhline(target, color="#444444", linewidth=0.8, linestyle="--")
        panel.set(xlabel="seconds of training", ylabel="validation loss")
        panel.set_xlim(left=0)
        panel.set_title(_TITLES[stage].lower(), fontsize=10)
    return {"short-runs": figure}


KIND = Kind(
    "advise",
    AdviseSettings,
    AdviseRecord,
    lambda result: [_counts(result), *_runs(result)],
    _figures,
    COLUMNS,
    commands=_commands,
    finding=lambda result: " ".join(_sentences(result)),
    stands_alone=True,
)
