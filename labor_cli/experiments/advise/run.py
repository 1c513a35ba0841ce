"""Running the race, and writing down where it stands whenever it has learnt something."""

import importlib.util
import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from labor_cli.errors import InputError
from labor_cli.experiments.advise import KIND
from labor_cli.experiments.advise.pyg_lines import PygScript
from labor_cli.experiments.advise.race import race, time_to_tell
from labor_cli.experiments.advise.record import AdviseRecord, AdviseResult, Stage, StepTime, why_no_advice
from labor_cli.experiments.advise.standings import Speedup, Standing
from labor_cli.experiments.advise.state import Candidate, Limits, RaceState
from labor_cli.experiments.common import means_fields
from labor_cli.experiments.job import Job, name_fields
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import over_runs
from labor_cli.results.result import Columns, by_column
from labor_cli.training.config import DEFAULT_STEPS, Config
from labor_cli.training.run import Run
from labor_cli.units import ALL, format_sizes

_NO_TORCH = "torch is not installed. To add it, run this in the labor checkout: pip install '.[train]'"


def _why_training_did_not_tell(state: RaceState) -> str:
    if sum(bool(each.runs) for each in state.remaining) < min(2, len(state.remaining)) or not state.training:
        return "it ended before two candidates had trained"
    return "the validation loss did not clearly fall in any run"


def _add_runs(record: AdviseRecord, runs: Sequence[Run]) -> None:
    rows = [row for run in runs for row in run.rows]
    record.runs, record.steps = len(runs), len(rows) / len(runs)
    record.train_seconds = float(np.mean([run.train_seconds for run in runs]))
    record.val_score = Estimate(*over_runs([run.val_score or 0 for run in runs]))
    lowest = [min(row.get("val_loss", math.inf) for row in run.rows) for run in runs]
    record.val_loss = Estimate(*over_runs(lowest))
    record.step_seconds = StepTime(
        sampling=sum(row["sample_seconds"] for row in rows) / len(rows),
        fetching=sum(row["fetch_seconds"] for row in rows) / len(rows),
        model=sum(row["model_seconds"] for row in rows) / len(rows),
    )


def _add_gains(
    record: AdviseRecord, own: Candidate, baseline: Standing, everyone: dict[Candidate, Standing]
) -> None:
    """The sampler's is over ns at one fanout, its own if both ran at that. The rest is the fanout's."""
    same_sampler = sorted(
        (each for each in everyone if each.choice == own.choice), key=lambda each: each is not own
    )
    for ours in same_sampler:
        if ns := next((each for each in everyone if each.is_ns and each.fanouts == ours.fanouts), None):
            gain = everyone[ns].seconds / everyone[ours].seconds
            with_ns = everyone[own]._replace(seconds=everyone[own].seconds * gain)
            record.sampler_speedup, record.sampler_speedup_interval = Speedup.of(everyone[own], with_ns)
            record.fanout_speedup, record.fanout_speedup_interval = Speedup.of(with_ns, baseline)
            return


def _add_standing(record: AdviseRecord, state: RaceState, candidate: Candidate) -> None:
    if not (own := (everyone := state.results_of(record.stage)).get(candidate)):
        return
    record.target_loss, record.reached_target = own.target, own.reached
    record.seconds_to_target, record.beats_guessing = own.typical_seconds, own.beats_guessing
    record.ends_worse = own.ends_worse or None
    if baseline := next((standing for each, standing in everyone.items() if state.is_baseline(each)), None):
        speedup = Speedup(1.0, None) if own is baseline else Speedup.of(own, baseline)
        record.speedup, record.speedup_interval = speedup
        if record.has_other_fanout and not candidate.is_ns:
            _add_gains(record, candidate, baseline, everyone)
    best = next(iter(everyone.values()))
    if own is not best and record.stage == Stage.FINAL and not own.ends_worse:
        record.too_close_to_call = not Speedup.of(best, own).is_clear


def _record(state: RaceState, candidate: Candidate) -> AdviseRecord:
    """Without the text to paste."""
    fanout = [-1 if k >= ALL else k for k in candidate.fanouts]
    has_ceiling = candidate.fanouts == state.job.shape.fanouts
    held = (stage for stage in (Stage.FINAL, Stage.SCREENING) if state.seeds_of(stage))
    stage = next((stage for stage in held if stage in candidate.runs), Stage.COUNTS)
    record = AdviseRecord(
        **name_fields(candidate.choice, state.job.task),
        batch_size=candidate.batch_size,
        batch_size_at_limit=state.ceilings.get(candidate.choice) if has_ceiling else None,
        fanout=fanout,
        command="",
        pyg=None,
        stage=stage,
        dropped=candidate.reason,
        is_baseline=state.is_baseline(candidate),
        costs=candidate.costs,
        has_other_fanout=candidate.fanouts != state.usual_fanouts or None,
        **means_fields(state.means_costs(candidate)),
    )
    if stage != Stage.COUNTS and not candidate.reason:
        _add_runs(record, [candidate.runs[stage][seed] for seed in state.seeds_of(stage)])
        _add_standing(record, state, candidate)
    return record


def _command(
    job: Job, config: Config, record: AdviseRecord, arguments: Sequence[str], can_train: bool
) -> str:
    job = job.sized(record.batch_size)
    if not can_train:
        return shlex.join(job.command("stats", record.variant, arguments))
    steps = 100 * math.ceil((record.steps or 0) / 100)  # Enough to get as far as the runs did.
    config = replace(config, steps=steps if steps > DEFAULT_STEPS else None)
    return job.train_command(record.variant, config, arguments)


def _rows(job: Job, candidate: Candidate) -> Columns:
    """One for the counts, and one for each validation."""
    costs = candidate.costs
    counts = {"vertices": costs.vertices, "edges": costs.edges, "error": costs.error}
    rows: list[dict[str, Any]] = [{"stage": str(Stage.COUNTS), "seed": job.seed} | counts]
    for stage, runs in candidate.runs.items():
        for seed, run in runs.items():
            for row in (row for row in run.rows if row["val_score"] is not None):
                seen = {name: row.get(name) for name in ("step", "train_seconds", "val_score", "val_loss")}
                rows.append({"stage": str(stage), "seed": seed} | seen)
    return by_column(row | {"fanout": format_sizes(candidate.fanouts)} for row in rows)


def _new_result(state: RaceState, config: Config, no_training: str | None) -> AdviseResult:
    job, limits, setup = state.job, state.limits, state.training
    if state.nothing_to_sample:
        no_training = f"sampling changes nothing here, as {state.nothing_to_sample}"
    needed = None if no_training else time_to_tell(state)
    if not (no_training or state.results_of(Stage.SCREENING) or state.results_of(Stage.FINAL)):
        no_training = _why_training_did_not_tell(state)
    return job.new_result(
        KIND,
        config=replace(setup.config, steps=None) if setup else config,
        fanout=format_sizes(state.usual_fanouts),
        raced_fanouts=list(map(format_sizes, state.raced_fanouts)) or None,
        seconds=limits.seconds,
        vertex_budget=limits.vertices,
        batch_size=limits.batch_size,
        inputs=job.task.input_words if setup else None,
        guessing_loss=setup.chance_loss if setup else None,
        limit_decides=state.limit_decides,
        no_training=no_training,
        left_out=dict(state.left_out),
        nothing_to_sample=state.nothing_to_sample,
        seconds_needed=needed,
    )


def advise(job: Job, config: Config, limits: Limits, arguments: Sequence[str] = ()) -> Iterator[AdviseResult]:
    """The first of the job's choices is ns. `arguments` select the dataset in the printed commands."""
    refused = job.task.refusal()
    no_training = refused if importlib.util.find_spec("torch") else _NO_TORCH
    if no_training and config.memory_limit:
        raise InputError(f"--memory-limit is met by training, so use --vertices in its place: {no_training}")
    time_column = dict(pairwise(arguments)).get("--time-column", "")
    job, script = job.for_model(config), PygScript(job.task, "--undirected" in arguments, time_column)
    if not refused:  # Batches come from the same pool as in `train`.
        job = replace(job, task=job.task.with_split())
    if limits.batch_size:
        job.sized(limits.batch_size).note_batch_size()
    for state in race(job, config, limits, trains=not no_training):
        result = _new_result(state, config, no_training)
        for candidate in state.ranking():
            record, own = _record(state, candidate), job.with_fanouts(candidate.fanouts)
            record.command = _command(own, config, record, arguments, can_train=not refused)
            spec, used = candidate.choice.spec, result.settings.config
            record.pyg = script.lines(
                spec, record.fanout, record.batch_size, used, own.shape.reads_means(spec)
            )
            result.add(record, _rows(job, candidate))
        if not why_no_advice(result):
            result.settings = replace(result.settings, seconds_needed=None)
        yield result
