"""Whether a new result agrees with an old one: the gate for CI."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from labor_cli.errors import InputError
from labor_cli.results.result import Record, Result

NOISE_FACTOR = 2
"""Twice the 95% interval is about four standard errors, so that dozens of checks raise no false alarm."""

_SAMPLE_SETTINGS = ("seed", "batches", "draws", "repeats", "trials", "rounds", "memory_limit")
_SPEED_SETTINGS = ("threads", "backend", "device", "features")
_FAULTS = ("out of memory", "loss not finite")


class Quantity(NamedTuple):
    """`better` is 1 where more is better, -1 where less is, and 0 for a count, which must stay as it is."""

    name: str
    value: float | None
    ci: float | None = None
    better: int = 0
    timing: bool = False


def _plain(record: Record, name: str, better: int = 0, timing: bool = False) -> Quantity:
    return Quantity(name, record.get(name), record.get(f"{name}_ci"), better, timing)


def _stats(r: Record, result: Result) -> Iterator[Quantity]:
    for name in ("vertices", "edges"):
        for layer, value in enumerate(r[name]):
            yield Quantity(f"{name[0].upper()}^{layer}", value, r[f"{name}_ci"] and r[f"{name}_ci"][layer])
    yield _plain(r, "cache_miss_rate", -1)
    spread = (r["batch_seconds_ci"] or 0) / r["batch_seconds"]
    yield Quantity("batches_per_second", r["batches_per_second"], spread * r["batches_per_second"], 1, True)


def _budget(r: Record, result: Result) -> Iterator[Quantity]:
    low, high = r.get("batch_size_interval") or (0, 0)
    yield Quantity("batch_size", r["batch_size"], (high - low) / 2)
    yield _plain(r, "search_seconds", -1, True)


def _variance(r: Record, result: Result) -> Iterator[Quantity]:
    yield from (_plain(r, "vertices"), _plain(r, "hajek_mse", -1), _plain(r, "ht_mse", -1))


def _train(r: Record, result: Result) -> Iterator[Quantity]:
    for part in ("val", "test"):
        score = _plain(r, f"{part}_f1", 1)
        if score.value is not None and score.ci is None:  # One run: take the score's binomial standard error.
            score = score._replace(ci=math.sqrt(score.value * (1 - score.value) / result.dataset[part]))
        yield score
    if not result.settings["vertex_budget"]:
        yield from (_plain(r, "vertices_per_step"), _plain(r, "edges_per_step"))
    yield from (_plain(r, "steps_per_second", 1, True), _plain(r, "seconds_to_target", -1, True))


def _tune(r: Record, result: Result) -> Iterator[Quantity]:
    yield from (
        Quantity("reaches the target", float(r["reached_target"] > 0), better=1),
        _plain(r, "seconds", -1, True),
    )


def _bench(r: Record, result: Result) -> Iterator[Quantity]:
    for section in ("sampling", "step"):
        for backend, entry in r.get(section, {}).items():
            yield _plain(entry, "vertices")._replace(name=f"{section}, {backend}: input vertices")
            yield _plain(entry, "seconds", -1, True)._replace(name=f"{section}, {backend}: seconds")


_QUANTITIES = {
    "stats": _stats,
    "budget": _budget,
    "variance": _variance,
    "train": _train,
    "tune": _tune,
    "bench": _bench,
}


def _label(record: Record, result: Result) -> str:
    return str(record["variant"]) + (f", k={record['fanout']}" if result.kind == "variance" else "")


def differences(old: Result, new: Result, timing: bool) -> list[str]:
    """What makes the two incomparable."""
    if old.kind != new.kind:
        return [f"one holds {old.kind} and the other {new.kind}"]
    found = []
    if old.dataset["graph_hash"] != new.dataset["graph_hash"]:
        found.append(
            "the graph differs: "
            + " against ".join(f"{r.title} with hash {r.dataset['graph_hash']}" for r in (old, new))
        )
    elif (old.kind in ("train", "tune") or old.settings.get("signal") == "features") and old.dataset[
        "data_hash"
    ] != new.dataset["data_hash"]:
        found.append("the features, labels or evaluation split differ")
    free = _SAMPLE_SETTINGS + (() if timing else _SPEED_SETTINGS)
    for name, before in old.settings.items():
        if name not in free and before != new.settings.get(name):
            found.append(f"{name.replace('_', '-')} was {before} and is {new.settings.get(name)}")
    had, has = ([_label(record, result) for record in result.records] for result in (old, new))
    if missing := [label for label in had if label not in has]:
        found.append(f"the new result lacks the sampler {', '.join(missing)} (it has {', '.join(has)})")
    return found


def _check(before: Quantity, after: Quantity, tolerance: float) -> Record:
    assert before.value is not None
    allowed = NOISE_FACTOR * math.hypot(before.ci or 0, after.ci or 0) + tolerance * abs(before.value) + 1e-12
    if before.timing and after.value:  # Times are judged by their ratio, whichever way they are expressed.
        noise = NOISE_FACTOR * math.hypot((before.ci or 0) / before.value, (after.ci or 0) / after.value)
        allowed = min(before.value, after.value) * (noise + tolerance)
    if after.value is None:
        verdict = "missing"
    elif abs(after.value - before.value) <= allowed:
        verdict = "agrees"
    elif before.better:
        verdict = "better" if (after.value - before.value) * before.better > 0 else "worse"
    else:
        verdict = "changed"
    about = {"quantity": before.name, "old": before.value, "new": after.value, "allowed": allowed}
    return about | {"verdict": verdict, "regression": verdict not in ("agrees", "better")}


def compare(old: Result, new: Result, tolerance: float, timing_tolerance: float | None) -> list[Record]:
    """A record per check. Timing is judged only if it has a tolerance."""
    if found := differences(old, new, timing_tolerance is not None):
        raise InputError(f"these results cannot be compared: {'; '.join(found)}.")
    checks, now = [], {_label(record, new): record for record in new.records}
    for record in old.records:
        label = _label(record, old)
        after = {quantity.name: quantity for quantity in _QUANTITIES[new.kind](now[label], new)}
        fault = now[label].get("status") if now[label].get("status") in _FAULTS else None
        for before in _QUANTITIES[old.kind](record, old):
            slack = timing_tolerance if before.timing else tolerance
            if before.value is not None and slack is not None:
                check = _check(before, after.get(before.name, Quantity(before.name, None)), slack)
                checks.append({"sampler": label, **check, "verdict": fault or check["verdict"]})
    return checks
