"""What a benchmark shows, in words."""

from collections import defaultdict
from functools import partial

from labor_cli.experiments.bench.record import BenchRecord, BenchResult, PeerTiming, Timings
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import differ
from labor_cli.results.phrases import Ranking, listed
from labor_cli.results.table import significant


def _span(ratios: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{ratio:.2f}" for ratio in (min(ratios), max(ratios))))


def _of_times(what: str, timed: list[tuple[str, Timings]]) -> str:
    clear, unclear = defaultdict(list), defaultdict(list)
    enough_rounds = True
    for variant, timings in timed:
        for backend, timing in timings.items():
            if not (isinstance(timing, PeerTiming) and timing.ratio):
                continue
            if verdict := differ(timing.seconds, timings["native"].seconds):
                clear[backend].append(timing.ratio)
            else:
                unclear[backend].append(variant)
                enough_rounds &= verdict is not None
    if clear or unclear:
        leads = [f"{_span(ratios)} times as fast as {backend}" for backend, ratios in clear.items()]
        ties = [f"{backend} for {listed(list(dict.fromkeys(names)))}" for backend, names in unclear.items()]
        parts = [f"is {listed(leads)}"] if leads else []
        if ties:
            when = "in these rounds" if enough_rounds else "without more --rounds"
            parts.append(f"cannot be told from {listed(ties, 'or')} {when}")
        return f"For {what}, native {', and '.join(parts)}."
    seconds: dict[str, Estimate] = {}
    for variant, timings in timed:  # Of several batch sizes, the smallest comes first.
        for backend, timing in timings.items():
            seconds.setdefault(f"{variant} on {backend}", timing.seconds)
    ranking = Ranking(seconds, True, partial(significant, scale=1000))
    return ranking.sentence("takes", f"the least time for {what}", " ms", "more --rounds")


def _of_threads(records: list[BenchRecord]) -> str:
    ends = [(each.threads[0], each.threads[-1]) for each in records if each.threads]
    gains = [most.ratio for one, most in ends if differ(one.rate, most.rate)]
    opening = f"At a thread count of {ends[0][1].threads}, sampling"
    if not gains:
        return f"{opening} is not clearly faster or slower than at one."
    for_some = f", for {len(gains)} of {len(ends)} samplers" if len(gains) < len(ends) else ""
    return f"{opening} is {_span(gains)} times as fast as at one{for_some}."


def _known_difference(result: BenchResult) -> list[str]:
    names = [each.variant for each in result.records if each.dgl_may_differ and "dgl" in each.disagreeing()]
    reason = "With weights, DGL starts its iterations from other values, so it samples other counts"
    return [f"{reason} for {listed(names)}, and no ratio is given."] if names else []


def finding(result: BenchResult) -> str:
    records = result.records
    sections = {
        "a batch": [(each.variant, each.sampling) for each in records if each.sampling],
        "a training step": [(each.variant, each.step) for each in records if each.step],
        "a batch of any size": [
            (each.variant, t) for each in records for t in (each.batch_sizes or {}).values() if t
        ],
    }
    if said := [_of_times(what, timed) for what, timed in sections.items() if timed]:
        return " ".join(said[:2] + _known_difference(result))
    return _of_threads(records) if any(each.threads for each in records) else "Nothing was timed."
