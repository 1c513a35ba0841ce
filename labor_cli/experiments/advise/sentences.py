"""The advice in words."""

from collections.abc import Iterator

from labor_cli.experiments.advise.record import AdviseRecord, AdviseResult, Stage, StepTime
from labor_cli.experiments.advise.standings import Speedup
from labor_cli.results.intervals import differ
from labor_cli.results.phrases import against_ns, listed
from labor_cli.results.table import significant
from labor_cli.units import counted

NOT_LEARNING = "Give it more --time, or check the features and labels with labor inspect."
_REMEDIES = {
    "sampling": " More --threads may help.",
    "fetching": " Keeping the features nearer, with --features, may help.",
    "model": "",
}


def _name(record: AdviseRecord, result: AdviseResult) -> str:
    """With its batch size, unless that goes without saying."""
    is_plain = record.batch_size == result.records[0].batch_size and (
        sum(each.variant == record.variant for each in result.records) == 1
    )
    return record.variant if is_plain else record.key


def _times(ratio: float) -> str:
    return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:.{2 if ratio < 10 else 0}f}"


def _lead(speedup: Speedup, other: str, runs: int) -> str:
    lead = f"{_times(speedup.ratio)} times as fast as {other}"
    if not speedup.interval:
        return f"and one run each cannot tell whether that is faster than {other}"
    low, high = map(_times, speedup.interval)
    if speedup.is_clear:
        return f"{lead} (95% interval {low} to {high}, from {runs} seeds)"
    return f"which is {low} to {high} times as fast as {other} (95% interval, from {runs} seeds)"


def _by_counts(result: AdviseResult, baseline: AdviseRecord | None) -> Iterator[str]:
    best, *others = (each for each in result.records if not each.dropped)
    if best is baseline:
        yield "No other sampler does better than ns on vertices, edges and error together."
    elif baseline:
        costs = {name: (own, baseline.costs[name]) for name, own in best.costs.items()}
        yield against_ns("it", costs, "Per seed and against ns")
    close = [each for each in others if not any(map(differ, best.costs.values(), each.costs.values()))]
    if close:
        yield f"Its lead over {listed([_name(each, result) for each in close])} is too close to call."


def _by_training(result: AdviseResult, baseline: AdviseRecord | None) -> Iterator[str]:
    best, peers = result.records[0], [each for each in result.records[1:] if each.target_loss is not None]
    peers = [each for each in peers if each.stage == best.stage]
    seconds = significant(best.seconds_to_target)
    reached = f"It took about {seconds} s to the target, a validation loss of {best.target_loss:.3f}"
    if best is baseline and peers and peers[0].speedup:
        speedup = Speedup(peers[0].speedup, peers[0].speedup_interval).inverted()
        yield f"{reached}, {_lead(speedup, _name(peers[0], result), peers[0].runs)}."
    elif best.speedup and baseline and best is not baseline:
        speedup = Speedup(best.speedup, best.speedup_interval)
        yield f"{reached}, {_lead(speedup, _name(baseline, result), best.runs)}."
    else:
        yield f"{reached}."
    if best.stage != Stage.FINAL:
        yield "That is only a first look."
        if result.complete:
            yield "Give it more --time to be sure."
    elif close := [_name(each, result) for each in peers if each.too_close_to_call]:
        yield f"Its lead over {listed(close)} is too close to call."
    elif best is baseline and peers and best.beats_guessing:
        yield "So ns wins here, and no other sampler is worth changing to."
    if (best.reached_target or 0) < (best.runs or 0):
        yield f"Not every run of {best.variant} reached the target, so its time is in part an estimate."
    if best.speedup and baseline and best is not baseline and not baseline.reached_target:
        yield f"ns got only to {baseline.val_loss.value:.3f}, so its time is estimated from its pace."
    if not best.beats_guessing:
        yield (
            f"But no run got clearly below the loss of guessing, {result.settings.guessing_loss:.3f}, "
            f"so this advice is weak. {NOT_LEARNING}"
        )


def _what_limits(step: StepTime) -> str:
    shares = {name: seconds / step.total for name, seconds in vars(step).items()}
    largest = max(shares, key=lambda name: shares[name])
    names = {name: "the model" if name == "model" else name for name in shares}
    parts = listed([f"{names[name]} {share:.0%}" for name, share in shares.items()])
    milliseconds = significant(step.total, scale=1000)
    return (
        f"A step takes {milliseconds} ms, and is limited by {names[largest]} ({parts}).{_REMEDIES[largest]}"
    )


def _sentences(result: AdviseResult) -> Iterator[str]:
    best, settings = result.records[0], result.settings
    if best.dropped:
        yield f"No candidate can be advised: {best.dropped}."
        return
    baseline = next((each for each in result.records if each.is_baseline and not each.dropped), None)
    use = "Use" if result.complete else "So far, use"
    yield f"{use} {best.variant} with a batch size of {best.batch_size:,}."
    yield from (_by_counts if settings.no_training else _by_training)(result, baseline)
    if best.step_seconds:
        yield _what_limits(best.step_seconds)
    if (settings.vertex_budget or settings.config.memory_limit) and not settings.limit_decides:
        yield "The limit is too wide to decide the batch size."
    size_is_open = not (settings.limit_decides or settings.batch_size)
    if size_is_open and len({each.batch_size for each in result.records}) == 1:
        yield "No other batch size was tried."
    elif best.steps and not settings.no_training:
        steps = counted(round(best.steps), "step", "steps")
        if any(each.batch_size > best.batch_size for each in result.records):
            yield f"Its runs had {steps}, and a much longer training may prefer a larger batch."
        else:
            yield f"Its runs had {steps}."
    if settings.no_training:  # This comes last, as it may end in a command.
        yield f"This advice rests on counts and errors alone, and not on times: {settings.no_training}"


def finding(result: AdviseResult) -> str:
    return " ".join(_sentences(result))
