"""What the training runs on one dataset share: the features on their device, and the means of scoring."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import torch

from labor_cli import machine, progress
from labor_cli.data.store.derived import Derived
from labor_cli.data.store.mapping import level_cache
from labor_cli.devices import describe, make_current, resolve_device, warn_if_emulated
from labor_cli.errors import InputError, LaborError
from labor_cli.results.provenance import processor
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.loader import Batches
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.request import Compute
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.metrics import Score, Scores, by_part
from labor_cli.tasks.stored_means import stored_means
from labor_cli.tasks.task import Task
from labor_cli.training import memory
from labor_cli.training.checkpoints import Checkpoint
from labor_cli.training.config import Config
from labor_cli.training.evaluation import Evaluator, TooLargeToScore
from labor_cli.training.features import FeatureTable, TableWithMeans, TypedTables, VertexTable, place_for
from labor_cli.training.feed import Feed
from labor_cli.training.learner import Learner, make_model
from labor_cli.training.loop import Conditions, Loop, ScoredOn
from labor_cli.training.ranks import ALONE, Ranks
from labor_cli.training.run import Run
from labor_cli.training.timed_batches import are_cheap_to_score
from labor_cli.training.users_model import WAY_TO_WEIGH, are_equal, cannot_weigh
from labor_cli.units import format_bytes
from labor_cli.version import __version__

EXACT_EDGES = {"cpu": 20_000_000, "cuda": 200_000_000}
"""Up to this many edges, validation during training is exact by default."""
EXACT_MESSAGE_FLOATS = {"cpu": 2**27, "cuda": 2**29}
"""A user's model holds a row for each edge of the graph. Up to this many floats, it is scored exactly."""
_WEIGHT_PROBES, _EDGE_PROBES = 3, 100
"""So many batches are looked at for unequal weights, and for any edge at all."""


class Trainer:
    """For a `task` that is `trainable`. `config` is the given one, with all that was left open decided.

    `brief` is for short runs that are validated often and never tested: see `Evaluator`.
    """

    def __init__(
        self,
        task: Task,
        depth: int,
        config: Config,
        compute: Compute,
        ranks: Ranks = ALONE,
        brief: bool = False,
    ) -> None:
        self.task, self.depth, self.compute, self.ranks = task, depth, compute, ranks
        self.device = resolve_device(compute.device)
        make_current(self.device)
        warn_if_emulated(config.precision, self.device)
        torch.set_num_threads(compute.threads)
        self._asked_place = config.features
        self._load_features(config.features)
        validation = config.validation
        if validation == "auto":
            validation = "exact" if self._is_small(config) else "sampled"
            if task.is_timed and validation == "sampled":
                progress.note(
                    "The examples' whole pasts would take long, so scores are from sampled neighbours. "
                    "They understate a model that goes by a few recent edges: --validation exact takes all."
                )
        self.metric = task.metric(config.metric)
        self.task = task = task.aimed_at(self.metric)
        setting = task.metric_setting(self.metric)
        self.baselines = task.baselines(self.metric)
        self.config = replace(
            config.bounded(),
            features=self.place,
            validation=validation,
            metric=setting,
            standardise=task.is_standardised or None,
        )
        self._check_model_fits(config)
        scoring = partial(Evaluator, task, self.metric, self.table, depth, validation, compute.threads, brief)
        self._new_evaluator = partial(scoring, one_subgraph=config.has_users_model)
        self._evaluators: dict[bool, Evaluator] = {}
        self._with_means: dict[bool, TableWithMeans] = {}
        self._mapped = list(task.input_tables) if self.place == "disk" else []
        self.means_costs: dict[bool, tuple[int, float]] = {}
        """Their bytes and seconds. Like the other dicts, it is by whether the mean is weighted."""
        self.takes_weights = True
        self._start_libraries(config)
        hardware = processor() if self.device.type == "cpu" else f"{describe(self.device)} and {processor()}"
        timed_on = f"{hardware}, threads {compute.threads}, features {self.place}, labor {__version__}"
        self._note_held_memory(timed_on)

    def _evaluation(self, weighted: bool) -> Evaluator:
        if weighted not in self._evaluators:
            with_means = self._with_means.get(weighted)
            self._evaluators[weighted] = self._new_evaluator(weighted=weighted, with_means=with_means)
        return self._evaluators[weighted]

    def add_means(self, weighted: bool) -> None:
        """Before the runs whose batches read stored means. Like the features, they are part of no run."""
        if weighted in self._with_means:
            return
        assert isinstance(self.table, VertexTable)
        graph, features = self.task.dataset.view(weighted), self.task.input_tables[0]
        made: list[Derived] = []
        work_out = partial(stored_means, graph, features, self.compute.threads)
        self.ranks.on_each_node(lambda: made.append(work_out()))  # The other ranks then find them stored.
        values, seconds = made.pop() if made else work_out()
        place = place_for(values.nbytes, self.device) if self._asked_place == "auto" else self._asked_place
        with self._placing(values.nbytes, place, "stored means"):
            means = VertexTable.of_features(values, place, self.device)
        self._with_means[weighted] = TableWithMeans(self.table, means)
        self.means_costs[weighted] = values.nbytes, seconds
        if place == "disk":
            self._mapped.append(values)
        self._evaluators.pop(weighted, None)
        del values
        self._note_held_memory(self.conditions.timed_on)

    def _note_held_memory(self, timed_on: str) -> None:
        memory.release(self.device)
        self.conditions = Conditions(timed_on, machine.held_memory() if self.device.type == "cpu" else None)
        self.held_before_runs = self.conditions.base_memory or torch.cuda.memory_allocated(self.device)
        """The part of a run's peak memory that its limit does not cover."""

    def _is_small(self, config: Config) -> bool:
        if not config.has_users_model or config.is_quick_sage:
            return are_cheap_to_score(self.task, self.depth, EXACT_EDGES[self.device.type])
        width = max(config.hidden, self.task.input_tables[0].shape[1])
        return bool(self.task.dataset.graph.num_edges * width <= EXACT_MESSAGE_FLOATS[self.device.type])

    def weights_refusal(self, spec: Spec, batches: Batches) -> str | None:
        """Why the model cannot be trained with that sampler. A step refuses what these few batches miss."""
        if self.takes_weights:
            return None
        with memory.unless_exhausted():  # The runs will meet that too, and record it.
            for step in range(-_WEIGHT_PROBES, 0):
                for block in batches.at(step).batch.blocks:
                    kept = np.diff(block.indptr)
                    if not are_equal(block.weights * np.repeat(kept, kept)):
                        return cannot_weigh(self.config.users_model()[0], spec.label)
        return None

    def check_weights(self, spec: Spec, open_batches: Callable[[Spec], Batches]) -> None:
        if not self.takes_weights and (reason := self.weights_refusal(spec, open_batches(spec))):
            raise InputError(f"{reason}. {WAY_TO_WEIGH}")

    def validate_untrained(self, seed: int, weighted: bool) -> Score:
        model = make_model(self.task, self.config, self.depth, seed, self.device)
        with progress.task("scoring the untrained model"):
            return self._evaluation(weighted=weighted).validate(model)

    def chance_loss(self) -> tuple[float, int]:
        return self._evaluation(weighted=False).chance_loss()

    def score_untrained(self, seed: int, weighted: bool) -> None:
        """Add that to `baselines`. A pair's score starts as a dot product, which can be good already."""

        def scores() -> Scores | None:
            model = make_model(self.task, self.config, self.depth, seed, self.device)
            try:
                val, test = self._evaluation(weighted=weighted).final(model)
            except TooLargeToScore:  # The runs will meet that too, and record it.
                return None
            return (
                by_part(val.by_metric, test.by_metric) if val.by_metric and test and test.by_metric else None
            )

        with progress.task("scoring the untrained model"):
            if untrained := self.ranks.on_leader(scores):
                self.baselines["untrained"] = untrained
        memory.release(self.device)

    def _load_features(self, place: str) -> None:
        tables, typed = self.task.input_tables, self.task.typed_inputs
        size = sum(table.nbytes for table in tables)
        self.place = place_for(size, self.device) if place == "auto" else place
        with self._placing(size, self.place, "features"):
            where = self.place, self.device
            self.table: FeatureTable = (
                TypedTables(typed, *where) if typed else VertexTable.of_features(tables[0], *where)
            )

    @contextmanager
    def _placing(self, size: int, place: str, what: str) -> Iterator[None]:
        room = memory.free(self.device) if place == "device" else machine.available_memory()
        if place == "disk" or size <= room:
            with memory.unless_exhausted(), progress.task(f"loading {what}"):
                yield
                return
        raise LaborError(f"{format_bytes(size)} of {what} do not fit. Use --features disk.")

    def _check_model_fits(self, config: Config) -> None:
        """It needs a float32 matrix per layer and relation, with its gradient and Adam's two moments."""
        inputs = config.hidden if self.task.typed_inputs else self.task.input_tables[0].shape[1]
        widths = [inputs, *[config.hidden] * (self.depth - 1), self.task.output_width(config.hidden)]
        weights = len(self.task.dataset.relations) * sum(rows * columns for rows, columns in pairwise(widths))
        needed = 4 * 4 * weights
        room = min(memory.free(self.device), config.memory_limit or needed)
        if needed > room:
            raise InputError(
                f"with --hidden {config.hidden} the model and its optimiser need {format_bytes(needed)}, and "
                f"{format_bytes(room)} of memory can be had. Lower --hidden."
            )

    def _start_libraries(self, config: Config) -> None:
        """One tiny step, so that no sampler pays for starting torch, its threads or a GPU's libraries."""
        task, depth = self.task, self.depth
        sampler = NeighborSampler(task.dataset.graph.view(False), (2,) * depth, Spec(BASELINE))
        sampler = sampler.expanding_once() if config.has_users_model else sampler
        size, threads = min(8, len(task.pool)), self.compute.threads
        batches = task.batches(sampler, size, 0, threads)
        feed = Feed(task, self.table, batches, ALONE)
        with memory.unless_exhausted():  # The runs will meet that too, and record it.
            learner = Learner(task, config, depth, 0, self.device, ALONE)
            self.takes_weights = learner.model.takes_weights
            for step in feed.steps(range(1)):
                learner.update(learner.forward(step, 0))
        feed.drop_scratch_memory()

    def run(
        self,
        spec: Spec,
        batches: Batches,
        config: Config,
        checkpoint: Checkpoint | None = None,
        scores: ScoredOn = "test",
        validate_at: Sequence[float] = (),
    ) -> Run:
        """The seed of `batches` also decides the model's first weights."""
        for table in self._mapped:
            level_cache(table)
        rows = self._with_means[spec.weighted] if batches.means_in else self.table
        feed = Feed(self.task, rows, batches, self.ranks)
        evaluation = self._evaluation(weighted=spec.weighted)
        if spec.family.takes_latest and isinstance(batches.sampler, LayerSampler):
            evaluation = copy(evaluation)
            evaluation.own_sampler = batches.sampler
        loop = Loop(feed, evaluation, config, self.conditions, checkpoint, validate_at)
        run = loop.train(spec.label, scores)
        # The few batches of a short run may be empty by chance.
        further = (batches.at(step).batch.edge_counts for step in range(_EDGE_PROBES))
        if run.rows and not run.rows[-1]["cumulative_edges"] and not any(map(sum, further)):
            raise InputError(
                f"{spec.label} kept no edge in {_EDGE_PROBES} batches of {batches.size:,}, so the model saw "
                "no graph. Raise --batch-size, or leave this sampler out."
            )
        return run
