"""Running each sampler's study until it has enough trials."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import optuna

from labor_cli import progress
from labor_cli.data.fetch import registry
from labor_cli.errors import InputError
from labor_cli.experiments.common import means_fields, published
from labor_cli.experiments.job import Job, name_fields
from labor_cli.experiments.lineage import training_code
from labor_cli.experiments.tune import KIND
from labor_cli.experiments.tune.record import Trial, TuneRecord, TuneResult
from labor_cli.experiments.tune.studies import Study, open_storage, pilot_target, storage_errors
from labor_cli.identity import TO_CONTINUE
from labor_cli.results.fields import to_json
from labor_cli.results.provenance import processor
from labor_cli.results.result import by_column
from labor_cli.sampling.families import BASELINE, all_options
from labor_cli.sampling.keys import mix
from labor_cli.sampling.request import Shape
from labor_cli.sampling.spec import Spec, parse_spec
from labor_cli.status import Status
from labor_cli.tasks.task import Task
from labor_cli.training.config import DEFAULT_TIMEOUT, Config
from labor_cli.training.trainer import Trainer
from labor_cli.units import ALL, format_sizes, parse_sizes

PILOT_STEPS, PILOT_SHARE = 200, 0.97
LEARNING_RATES, BATCH_SIZES, FANOUTS = (1e-4, 1e-1), (2**10, 2**15), (5, 25)
LEAST_INNER_FANOUT = 2
TIMED_EDGES = 2_000_000
"""With times, the largest batch has about so many at the usual fanout. The largest fanouts give far more."""


def _shrunk(usual: tuple[int, int], most: int) -> tuple[int, int]:
    top = min(usual[1], most)
    return max(1, top * usual[0] // usual[1]), top


def _suggest_option(trial: optuna.Trial, name: str) -> float:
    if limits := all_options()[name].tuned_between:
        return float(f"{trial.suggest_float(name, *limits, log=True):.2g}")
    return trial.suggest_categorical(name, [False, True])


@dataclass(frozen=True)
class Space:
    """The paper's ranges, shrunk where the graph is too small for them.

    The search begins from `spec`. It tries each of `methods`, and other values of the `options`.
    """

    spec: Spec
    methods: tuple[str, ...]
    options: tuple[str, ...]
    batch_sizes: tuple[int, int]
    fanouts: tuple[int, int]
    depth: int
    tries_all: bool = False
    """Whether the outermost fanout may be `all`. The other fanouts may then be smaller."""

    @classmethod
    def of(cls, spec: Spec, task: Task, depth: int, as_named: bool = False) -> "Space":
        family, graph = spec.family, task.dataset.graph
        keeps_method = as_named or spec.is_indexed or family.tuned_methods[:1] != (spec.method,)
        methods = () if keeps_method else family.tuned_methods
        options = () if as_named else tuple(name for name in family.tuned_options if name not in spec.options)
        seeds = task.largest_batch if family.takes_seeds else graph.num_vertices
        widest = max(1, int(graph.degrees().max()))
        return cls(spec, methods, options, _shrunk(BATCH_SIZES, seeds), _shrunk(FANOUTS, widest), depth)

    def holds(self, tried: Spec) -> bool:
        """Whether this search could have tried that sampler."""
        fixed = {name: value for name, value in tried.options.items() if name not in self.options}
        return tried.method in (self.methods or (self.spec.method,)) and fixed == self.spec.options

    def suggest(self, trial: optuna.Trial) -> tuple[Spec, Shape, float]:
        """The sampler, the shape of its batches, and the learning rate."""
        fanouts = (10,) * self.depth
        if self.spec.family.takes_seeds and not self.spec.family.takes_all_neighbours:
            is_all = self.tries_all and trial.suggest_categorical("all", [False, True])
            name, least = (
                ("inner_fanout", min(LEAST_INNER_FANOUT, self.fanouts[0]))
                if is_all
                else ("fanout", self.fanouts[0])
            )
            layers = range(self.depth - is_all)
            fanouts = tuple(
                trial.suggest_int(f"{name}_{at}", least, self.fanouts[1], log=is_all) for at in layers
            )
            fanouts += (ALL,) * is_all
        spec = self.spec.with_options(**{name: _suggest_option(trial, name) for name in self.options})
        if self.methods:  # Stored studies know this parameter by LABOR's name for it.
            spec = replace(
                spec, method=self.methods[trial.suggest_int("iterations", 0, len(self.methods) - 1)]
            )
        batch_size = trial.suggest_int("batch_size", *self.batch_sizes, log=True)
        learning_rate = trial.suggest_float("learning_rate", *LEARNING_RATES, log=True)
        return spec, Shape(fanouts, batch_size), float(f"{learning_rate:.3g}")


def default_target(job: Job, trainer: Trainer, inputs: str | None = None) -> float:
    """The paper's target for its graphs, and otherwise a little less than a pilot run reaches."""
    entry = None if inputs or trainer.config.metric else registry.identify(job.dataset)
    if entry and (target := published()["tuning_target"].get(entry.name)):
        return float(target)
    spec = Spec(BASELINE, job.choices[0].spec.weighted)
    pilot = replace(trainer.config, steps=PILOT_STEPS, timeout=None)
    run = trainer.run(spec, job.batches(spec), pilot, scores="validation")
    if run.val_score is None:
        raise InputError(f"a pilot run to choose the target ended with '{run.status}'. Pass --target.")
    if trainer.metric.higher_is_better and not trainer.metric.is_share and run.val_score < 0.02:
        raise InputError(
            f"a pilot run to choose the target reached only {run.val_score:.2g} in {trainer.metric.title}, "
            "so the model learns next to nothing. Check the data with labor train, or pass --target."
        )
    if trainer.metric.higher_is_better:
        share, target = PILOT_SHARE, max(0.01, math.floor(100 * PILOT_SHARE * run.val_score) / 100)
    else:
        share, target = 1 / PILOT_SHARE, float(f"{run.val_score / PILOT_SHARE:.3g}")
    progress.note(f"The target is {target}: {share:.0%} of what ns reaches in {PILOT_STEPS} steps.")
    return target


def _try(job: Job, trainer: Trainer, space: Space, config: Config, asked: optuna.Trial) -> Trial:
    spec, shape, learning_rate = space.suggest(asked)
    batches = replace(job, shape=shape).for_model(config).batches(spec)
    run = trainer.run(spec, batches, replace(config, learning_rate=learning_rate), scores="validation")
    assert run.status
    return Trial(
        trial=asked.number,
        variant=spec.label,
        fanout=format_sizes(shape.fanouts),
        batch_size=shape.batch_size,
        learning_rate=learning_rate,
        status=run.status,
        seconds=run.train_seconds if run.status == Status.TARGET_REACHED else None,
        steps=len(run.rows),
        val_f1=run.val_f1,
        machine=processor(),
        timed_on=trainer.conditions.timed_on,
        val_score=run.val_score,
    )


def _objective(config: Config, trial: Trial) -> float:
    """A miss ranks behind every hit, and a near miss ahead of a wide one."""
    assert config.timeout and config.target_f1
    score, sign = trial.val_score, config.scored_by.sign
    timeouts = 2 + config.target_f1 if score is None else 2 + sign * config.target_f1 - sign * score
    if not config.scored_by.is_share:  # Its units are any, and it has no worst value.
        miss = math.inf if score is None else max(0, timeouts - 2) / config.target_f1
        timeouts = 3 - 1 / (1 + miss)
    return trial.seconds or config.timeout * timeouts


def _search(
    study: Study, space: Space, attempt: Callable[[optuna.Trial], Trial], wanted: int, seed: int
) -> list[Trial]:
    def counted() -> list[Trial]:
        """A wider search may have put trials of other samplers into the study."""
        study.close_abandoned()
        return [trial for trial in study.finished() if space.holds(parse_spec(trial.variant))]

    if trials := counted():
        progress.note(f"The study {study.name} already has {len(trials)} of its {wanted} trials.")
    if others := len(study.finished()) - len(trials):
        progress.note(f"{others} trials of the study {study.name} ran other samplers, and are not counted.")
    with progress.task(f"tuning {space.spec.label}", wanted) as advance:
        advance(len(trials))
        while len(trials) < wanted:
            study.try_once(attempt, lambda number: mix(seed, number) >> 32)
            before, trials = len(trials), counted()
            advance(len(trials) - before)
    return trials


def _study_name(spec: Spec, identity: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return f"{spec.label}-{digest[:10]}"


def _command(job: Job, best: Trial, config: Config, arguments: Sequence[str]) -> str:
    shape = Shape(parse_sizes(best.fanout, "the fanout"), best.batch_size)
    config = replace(config, learning_rate=best.learning_rate)
    return replace(job, shape=shape).train_command(best.variant, config, arguments)


def tune(
    job: Job,
    config: Config,
    trials: int,
    storage: str,
    arguments: Sequence[str] = (),
    as_named: bool = False,
    tries_all: bool = False,
) -> Iterator[TuneResult]:
    """Each sampler's study runs until it has `trials` finished trials, whoever finished them.

    `arguments` select the dataset in the printed commands. The paper's search never `tries_all`.
    """
    database, depth = open_storage(storage), len(job.shape.fanouts)
    inputs = job.task.input_words
    job = replace(job.for_model(config), task=job.task.trainable(config.standardise))
    config = replace(config, timeout=config.timeout or DEFAULT_TIMEOUT)
    trainer = Trainer(job.task, depth, config, job.compute)
    for choice in job.choices:
        trainer.check_weights(choice.spec, job.batches)

    def result_for(target: float | None) -> TuneResult:
        used = replace(trainer.config, target_f1=target)
        return job.new_result(KIND, config=used, trials=trials, layers=depth, inputs=inputs)

    with storage_errors(storage):
        target = (
            config.target_f1
            # A second pilot run could choose another target, and so begin another study.
            or pilot_target(database, result_for(None).identity(TO_CONTINUE) | config.model_code())
            or default_target(job, trainer, inputs)
        )
        result, piloted, config = result_for(target), not config.target_f1, replace(config, target_f1=target)
        identity = result.identity(TO_CONTINUE) | config.model_code()
        about = {"identity": identity, "piloted": piloted}
        objective = partial(_objective, result.settings.config)
        repeated = replace(config, metric=trainer.config.metric or config.metric)
        for choice in job.choices:
            spec = choice.spec
            space = Space.of(spec, job.task, depth, as_named)
            if job.task.is_timed:
                space = replace(space, batch_sizes=_shrunk(BATCH_SIZES, job.largest_within(TIMED_EDGES)))
            if not trainer.takes_weights:  # Its family's other methods have unequal weights.
                space = replace(space, methods=())
            if tries_all and job.with_fanouts((ALL,)).shape.reads_means(spec) and spec.family.has_fanout:
                space = replace(space, tries_all=True)
                trainer.add_means(spec.weighted)
            name = _study_name(spec, identity | training_code(spec, job.task, config))
            study = Study(database, name, about, objective)
            done = _search(study, space, partial(_try, job, trainer, space, config), trials, job.seed)
            hits = [trial for trial in done if trial.seconds]
            best = min(hits, key=objective, default=None)
            record = TuneRecord(
                **name_fields(choice, job.task),
                searched=spec.label,
                study=study.name,
                target_f1=target,
                trials=len(done),
                trials_timed_otherwise=sum(trial.timed_on != trainer.conditions.timed_on for trial in done),
                reached_target=len(hits),
                seconds=best.seconds if best else None,
                best=best,
                **means_fields(trainer.means_costs[spec.weighted] if space.tries_all else None),
                command=_command(job, best, repeated, arguments) if best else None,
            )
            record.variant = record.winner
            result.add(record, by_column(map(to_json, done)))
            yield result
