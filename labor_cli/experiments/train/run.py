"""Training with each sampler in turn, and summing up its runs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from labor_cli import progress
from labor_cli.errors import InputError, LaborError
from labor_cli.experiments.budget.run import LAYER_SIZES_REASON, Budget, search
from labor_cli.experiments.common import means_fields
from labor_cli.experiments.job import Job, SamplerChoice, sampler_fields, shape_fields
from labor_cli.experiments.lineage import changed_counts, training_code
from labor_cli.experiments.train import KIND
from labor_cli.experiments.train.record import Baselines, TrainRecord, TrainResult
from labor_cli.identity import TO_CONTINUE
from labor_cli.results.fields import Estimate
from labor_cli.results.intervals import independent_batches, over_batches, over_runs, times_half_width
from labor_cli.results.result import Columns, by_column
from labor_cli.sampling.loader import Batches
from labor_cli.status import Status
from labor_cli.tasks.classify import MAJORITY
from labor_cli.tasks.metrics import PARTS, field_of
from labor_cli.tasks.task import Task
from labor_cli.training.checkpoints import Checkpoints
from labor_cli.training.config import Config
from labor_cli.training.ranks import ALONE, Ranks
from labor_cli.training.run import Run, StepRow
from labor_cli.training.trainer import Trainer


def _seconds(row: StepRow) -> float:
    return row["sample_seconds"] + row["fetch_seconds"] + row["model_seconds"]


def _steps_per_second(runs: list[list[float]]) -> Estimate:
    """From each step's seconds. The interval is over the runs, or over blocks of a single run's steps."""
    rate, half_width = over_runs([len(seconds) / sum(seconds) for seconds in runs])
    if len(runs) == 1 and (of_a_step := times_half_width(runs[0])) is not None:
        half_width = of_a_step * rate**2
    return Estimate(rate, half_width)


def _mean_scores(runs: list[Run], task: Task) -> dict[str, Estimate]:
    if not task.scores_all_metrics:
        return {}
    names = [field_of(part, metric.name) for metric in task.metrics for part in PARTS]
    scored = [run.all_scores or {} for run in runs]
    return {name: Estimate(*over_runs([each[name] for each in scored if name in each])) for name in names}


def _summary(
    choice: SamplerChoice, batches: Batches, runs: list[Run], trainer: Trainer, inputs: str | None
) -> TrainRecord:
    """If any run had a fault, none is reported. Times come from the steps under today's conditions alone."""
    conditions, baselines = trainer.conditions, dict(trainer.baselines)
    majority = baselines.pop(MAJORITY, {})
    faulty = next((run for run in runs if run.has_fault), None)
    missed = next((run for run in runs if run.status != Status.TARGET_REACHED), None)
    sound, dependency = [] if faulty else runs, choice.spec.batch_dependency
    hits = [run for run in sound if run.status == Status.TARGET_REACHED]
    timed = [(run, rows) for run in sound if (rows := run.rows_timed_on(conditions.timed_on))]
    whole_hits = [run for run, rows in timed if run.status == Status.TARGET_REACHED and rows == run.rows]
    peaks = [row["peak_memory_bytes"] for run in runs for row in run.rows_timed_on(conditions.timed_on)]

    def total(seconds_of: Callable[[StepRow], float]) -> float | None:
        """For a whole run, at the pace of the steps that were timed."""
        return over_runs([np.mean(list(map(seconds_of, rows))) * len(run.rows) for run, rows in timed])[0]

    def mean_score(name: str) -> Estimate:
        return Estimate(*over_runs([getattr(run, name) for run in sound if getattr(run, name) is not None]))

    def per_step(count_of: Callable[[StepRow], int]) -> Estimate:
        return Estimate(*over_batches([list(map(count_of, run.rows)) for run in sound], dependency))

    is_timed = trainer.task.is_timed
    by_period = sum(is_timed and "copies" not in row for run in runs for row in run.rows)
    status = (faulty or missed or runs[0]).status
    assert status
    return TrainRecord(
        **sampler_fields(choice, trainer.task, batches),
        **means_fields(trainer.means_costs[choice.spec.weighted] if batches.means_in else None),
        model=trainer.config.model,
        status=status,
        cause=faulty.cause if faulty else None,
        repeats=len(runs),
        steps=sum(len(run.rows) for run in runs) / len(runs),
        best_step=[run.best_step for run in sound],
        val_f1=mean_score("val_f1"),
        test_f1=mean_score("test_f1"),
        metric=trainer.metric.name,
        val_score=mean_score("val_score"),
        test_score=mean_score("test_score"),
        majority_val_score=majority.get(field_of("val", trainer.metric.name)),
        majority_test_score=majority.get(field_of("test", trainer.metric.name)),
        scores=_mean_scores(sound, trainer.task),
        baselines=Baselines.of(baselines),
        inputs=inputs or "features",
        reached_target=len(hits),
        independent_batches=sum(independent_batches(len(run.rows), dependency) for run in sound),
        vertices_per_step=per_step(lambda row: row["vertices"]),
        copies_per_step=per_step(lambda row: row["copies"]) if is_timed and not by_period else Estimate(),
        steps_by_period=by_period or None,
        edges_per_step=per_step(lambda row: row["edges"]),
        seconds_to_target=Estimate(*over_runs([run.train_seconds for run in whole_hits])),
        steps_per_second=_steps_per_second([list(map(_seconds, rows)) for _, rows in timed]),
        sample_seconds=total(lambda row: row["sample_seconds"]),
        fetch_seconds=total(lambda row: row["fetch_seconds"]),
        model_seconds=total(lambda row: row["model_seconds"]),
        eval_seconds=total(lambda row: row["eval_seconds"]),
        steps_timed_otherwise=sum(len(run.rows) for run in sound) - sum(len(rows) for _, rows in timed),
        peak_memory_bytes=max(peaks, default=None),
        base_memory_bytes=conditions.base_memory,
    )


def _rows(runs: list[Run], model: str, seed: int) -> Columns:
    """A run that failed before its first step still gets a row, numbered 0."""
    rows = []
    for repeat, run in enumerate(runs):
        about = {"seed": seed + repeat, "model": model, "repeat": repeat, "status": str(run.status)}
        tested = {"test_f1": run.test_f1, "test_score": run.test_score}
        for row in run.rows:
            rows.append(about | row | (tested if row["step"] == run.best_step else {}))
        if not run.rows:
            rows.append(about | {"step": 0})
    return by_column(rows)


def _batch_size(job: Job, choice: SamplerChoice, vertex_budget: int | None, ranks: Ranks) -> int:
    """For all ranks together."""
    size = job.task.batch_size(choice.spec, job.shape.batch_size)
    if vertex_budget:
        found = ranks.on_leader(lambda: search(job, choice, Budget(vertex_budget))[0])
        if found.batch_size is None:
            raise InputError(f"--vertex-budget cannot be met by {choice.name}: {found.reason}.")
        size, reason = found.batch_size, f": {found.reason}" if found.reason else ""
        progress.note(f"{choice.spec.label} trains at a batch size of {size:,}{reason}.")
        job.task.note_batch_size(size)
    if size < ranks.world:
        raise InputError(f"a batch of {size} cannot be split between {ranks.world} ranks.")
    return size


def train(
    job: Job,
    config: Config,
    repeats: int = 1,
    vertex_budget: int | None = None,
    checkpoints: Checkpoints | None = None,
    ranks: Ranks = ALONE,
    score: bool = True,
) -> Iterator[TrainResult]:
    """Repeat `r` has the seed `job.seed + r`, and starts every sampler from the same weights.

    Without `score`, steps are only timed.
    """
    specs = [choice.spec for choice in job.choices]
    if vertex_budget and any(spec.family.has_layer_sizes for spec in specs):
        raise InputError(f"--vertex-budget does not apply: {LAYER_SIZES_REASON}.")
    inputs = job.task.input_words
    job = replace(job.for_model(config), task=job.task.trainable(config.standardise))
    trainer = Trainer(job.task, len(job.shape.fanouts), config, job.compute, ranks)
    for spec in specs:
        trainer.check_weights(spec, job.batches)
    result = job.new_result(
        KIND,
        **shape_fields(job.shape),
        config=trainer.config,
        repeats=repeats,
        vertex_budget=vertex_budget,
        ranks=ranks.world,
        inputs=inputs,
    )
    if not vertex_budget:
        job.note_batch_size()
    identity = result.identity(TO_CONTINUE)
    code = {
        spec.label: training_code(spec, job.task, config) | changed_counts(spec, job.shape) for spec in specs
    }
    ranks.require_same(identity | {"repeats": repeats, "samplers": list(code.items())})
    sizes = [_batch_size(job, choice, vertex_budget, ranks) for choice in job.choices]
    for spec in filter(job.shape.reads_means, specs):
        trainer.add_means(spec.weighted)
    if score and job.task.edge_seeds:
        trainer.score_untrained(job.seed, specs[0].weighted)
    saves = checkpoints.claim(identity, code, repeats, ranks) if checkpoints else {}
    for choice, size in zip(job.choices, sizes, strict=True):
        spec, runs = choice.spec, list[Run]()
        batches = replace(job.sized(size // ranks.world).batches(spec), size=size)
        for repeat in range(repeats):
            seeded, checkpoint = replace(batches, seed=job.seed + repeat), saves.get((spec.label, repeat))
            runs.append(trainer.run(spec, seeded, config, checkpoint, "test" if score else "none"))
            if runs[-1].has_fault:
                break
        result.add(_summary(choice, batches, runs, trainer, inputs), _rows(runs, config.model, job.seed))
        if runs[-1].status == Status.OUT_OF_MEMORY:
            progress.note(f"With {spec.label}, {runs[-1].cause}.")
        yield result


def raise_if_failed(result: TrainResult) -> None:
    for record in result.records:
        if record.status == Status.DIVERGED:
            raise LaborError(f"with {record.variant}, {record.cause}.")
    if all(record.status == Status.OUT_OF_MEMORY for record in result.records):
        raise LaborError(f"with every sampler, {result.records[0].cause}.")
