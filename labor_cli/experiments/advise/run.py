"""Running the race, and writing down where it stands whenever it has learnt something."""

import importlib.util
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from labor_cli.errors import InputError
from labor_cli.experiments.advise import KIND
from labor_cli.experiments.advise.allowed import Allowed
from labor_cli.experiments.advise.candidate import Candidate
from labor_cli.experiments.advise.pyg_lines import pyg_lines
from labor_cli.experiments.advise.race import Race
from labor_cli.experiments.advise.record import AdviseRecord, AdviseResult, AdviseSettings, Stage, StepTime
from labor_cli.experiments.advise.sentences import NOT_LEARNING
from labor_cli.experiments.advise.standings import Speedup, Standing
from labor_cli.experiments.common import name_fields, run_fields
from labor_cli.experiments.job import Job
from labor_cli.experiments.train.command import stats_command, train_command
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import over_runs
from labor_cli.results.result import Columns, DatasetFacts, Result, by_column
from labor_cli.training.config import DEFAULT_STEPS, Config
from labor_cli.training.run import Run
from labor_cli.units import ALL, format_sizes

Results = dict[Stage, dict[Candidate, Standing]]


def _why_no_torch() -> str | None:
    if importlib.util.find_spec("torch") is None:
        return "torch is not installed. To add it, run this in the labor checkout: pip install '.[train]'"
    return None


def _why_training_did_not_tell(race: Race) -> str:
    if sum(bool(each.runs) for each in race.remaining) < min(2, len(race.remaining)) or not race.track:
        return "it ended before two candidates had trained."
    return f"the validation loss did not clearly fall in any run. {NOT_LEARNING}"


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


def _add_standing(record: AdviseRecord, own: Standing, everyone: dict[Candidate, Standing]) -> None:
    record.target_loss, record.reached_target = own.target, own.reached
    record.seconds_to_target, record.beats_guessing = own.typical_seconds, own.beats_guessing
    if baseline := next((standing for each, standing in everyone.items() if each.is_baseline), None):
        record.speedup, record.speedup_interval = (
            (1.0, None) if own is baseline else Speedup.of(own, baseline)
        )
    best = next(iter(everyone.values()))
    if own is not best and record.stage == Stage.FINAL:
        record.too_close_to_call = not Speedup.of(best, own).is_clear


def _record(
    race: Race, candidate: Candidate, results: Results, arguments: Sequence[str], can_train: bool
) -> AdviseRecord:
    job, costs, spec = race.job, candidate.costs, candidate.contender.spec
    shape = replace(job.shape, batch_size=candidate.batch_size)
    seeds = {Stage.FINAL: race.final_seeds, Stage.SCREENING: [job.seed]}
    stage = next((stage for stage in seeds if seeds[stage] and stage in candidate.runs), Stage.COUNTS)
    fanout = [-1 if k >= ALL else k for k in shape.fanouts]
    record = AdviseRecord(
        **name_fields(candidate.contender, job.task),
        batch_size=candidate.batch_size,
        fanout=fanout,
        command="",
        pyg=pyg_lines(candidate, fanout, job.task),
        stage=stage,
        dropped=candidate.reason,
        is_baseline=candidate.is_baseline,
        seeds_per_batch=costs.seeds,
        vertices=costs.vertices,
        edges=costs.edges,
        error=costs.error,
        vertices_ci=costs.vertices_ci,
        edges_ci=costs.edges_ci,
        error_ci=costs.error_ci,
        sample_seconds=costs.sample_seconds,
    )
    if stage != Stage.COUNTS and not candidate.reason:
        _add_runs(record, [candidate.runs[stage][seed] for seed in seeds[stage]])
    if candidate in results.get(stage, {}):
        _add_standing(record, results[stage][candidate], results[stage])
    if not can_train:
        record.command = stats_command(spec.label, shape, arguments)
        return record
    steps = 100 * math.ceil((record.steps or 0) / 100)  # Enough to get as far as the runs did.
    config = replace(race.config, steps=steps if steps > DEFAULT_STEPS else None)
    record.command = train_command(spec.label, shape, config, job.seed, job.compute.backend, arguments)
    return record


def _rows(race: Race, candidate: Candidate) -> Columns:
    """One for the counts, and one for each validation."""
    about: dict[str, Any] = {"fanout": format_sizes(race.job.shape.fanouts)}
    costs = candidate.costs
    counts = {"vertices": costs.vertices, "edges": costs.edges, "error": costs.error}
    rows = [about | {"stage": str(Stage.COUNTS), "seed": race.job.seed} | counts]
    for stage, runs in candidate.runs.items():
        for seed, run in runs.items():
            rows += [
                about
                | {"stage": str(stage), "seed": seed, "step": row["step"]}
                | {"train_seconds": row["train_seconds"], "val_score": row["val_score"]}
                | {"val_loss": row.get("val_loss")}
                for row in run.rows
                if row["val_score"] is not None
            ]
    return by_column(rows)


def _result(race: Race, no_training: str | None, arguments: Sequence[str], can_train: bool) -> AdviseResult:
    job, allowed, track = race.job, race.allowed, race.track
    results = {stage: race.results_of(stage) for stage in (Stage.SCREENING, Stage.FINAL)}
    settings = AdviseSettings(
        **run_fields(job),
        config=replace(track.trainer.config, steps=None) if track else race.config,
        fanout=format_sizes(job.shape.fanouts),
        seconds=allowed.seconds,
        vertex_budget=allowed.vertices,
        batch_size=allowed.batch_size,
        inputs=job.task.input_words if track else None,
        guessing_loss=track.guessing.loss if track else None,
        limit_decides=race.lineup.limit_decides,
        no_training=no_training or (None if any(results.values()) else _why_training_did_not_tell(race)),
        left_out=dict(race.lineup.left_out),
    )
    result = Result(KIND, DatasetFacts.of(job.task), settings)
    for candidate in race.ranking():
        result.add(_record(race, candidate, results, arguments, can_train), _rows(race, candidate))
    return result


def advise(
    job: Job, config: Config, allowed: Allowed, arguments: Sequence[str] = ()
) -> Iterator[AdviseResult]:
    """The first of the job's contenders is ns. `arguments` select the dataset in the printed commands."""
    refused = job.task.refusal()
    no_training = _why_no_torch() or refused
    if no_training and config.memory_limit:
        raise InputError(f"--memory-limit is met by training, so use --vertices in its place: {no_training}")
    if not refused:  # Batches come from the same pool as in `train`.
        job = replace(job, task=job.task.with_split())
    if allowed.batch_size:
        job.sized(allowed.batch_size).note_batch_size()
    race = Race(job, config, allowed, trains=not no_training)
    for _ in race.run():
        yield _result(race, no_training, arguments, can_train=not refused)
