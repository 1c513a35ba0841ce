"""What the training runs on one dataset share: the features on their device, and the means of scoring."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import torch

from labor_cli import machine, progress
from labor_cli.data.dataset import Dataset
from labor_cli.data.links import as_links
from labor_cli.data.store.mapping import level_cache
from labor_cli.devices import describe, make_current, resolve_device, warn_if_emulated
from labor_cli.errors import InputError, LaborError, is_out_of_memory
from labor_cli.results.provenance import processor
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.loader import Batches
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.request import Compute
from labor_cli.sampling.spec import Spec
from labor_cli.training import memory
from labor_cli.training.checkpoints import Checkpoint
from labor_cli.training.config import Config
from labor_cli.training.evaluation import Guessing, Score, TooLargeToScore, is_exact
from labor_cli.training.features import VertexTable, place_for
from labor_cli.training.feed import Feed
from labor_cli.training.learner import Learner, least_bytes
from labor_cli.training.loop import Conditions, Scores, train_once
from labor_cli.training.ranks import ALONE, Ranks
from labor_cli.training.run import Run
from labor_cli.training.scores import by_part
from labor_cli.training.tasks import task_of
from labor_cli.units import format_bytes
from labor_cli.version import __version__


class Trainer:
    """For a `dataset` that is `trainable`. `config` is the given one, with all that was left open decided.

    `brief` is for short runs that are validated often and never tested: see `Scorer`.
    """

    def __init__(
        self,
        dataset: Dataset,
        depth: int,
        config: Config,
        compute: Compute,
        ranks: Ranks = ALONE,
        brief: bool = False,
    ) -> None:
        self.dataset, self.depth, self.compute, self.ranks = dataset, depth, compute, ranks
        self.device = resolve_device(compute.device)
        make_current(self.device)
        warn_if_emulated(config.precision, self.device)
        torch.set_num_threads(compute.threads)
        self._load_features(config.features)
        validation = "exact" if is_exact(config.validation, dataset.graph, self.device) else "sampled"
        task = task_of(dataset)
        self.metric, setting = task.metric(config.metric)
        self.baselines = task.baselines(self.metric)
        self.config = replace(config.bounded(), features=self.place, validation=validation, metric=setting)
        self._check_model_fits(config)
        self._evaluation = cache(
            partial(
                task.evaluation,
                self.table,
                depth,
                validation=validation,
                threads=compute.threads,
                metric=self.metric,
                brief=brief,
            )
        )
        self._evaluation(weighted=False)  # It may import a scorer, which no run's memory should include.
        self._start_libraries(config)
        on_cpu = self.device.type == "cpu"
        hardware = processor() if on_cpu else f"{describe(self.device)} and {processor()}"
        timed_on = f"{hardware}, threads {compute.threads}, features {self.place}, labor {__version__}"
        self.conditions = Conditions(timed_on, machine.held_memory() if on_cpu else None)
        self.held_before_runs = self.conditions.base_memory or torch.cuda.memory_allocated(self.device)
        """The part of a run's peak memory that its limit does not cover."""

    def validate_untrained(self, seed: int, weighted: bool) -> Score:
        model = Learner(self.dataset, self.config, self.depth, seed, self.device, ALONE).model
        with progress.task("scoring the untrained model"):
            return self._evaluation(weighted=weighted).validate(model)

    def guessing(self) -> Guessing:
        return self._evaluation(weighted=False).guessing()

    def score_untrained(self, seed: int, weighted: bool) -> None:
        """Add that to `baselines`. A pair's score starts as a dot product, which can be good already."""

        def scores() -> dict[str, float] | None:
            model = Learner(self.dataset, self.config, self.depth, seed, self.device, ALONE).model
            try:
                val, test = self._evaluation(weighted=weighted).final(model)
            except TooLargeToScore:  # The runs will meet that too, and record it.
                return None
            return by_part(val.others, test.others) if val.others and test and test.others else None

        with progress.task("scoring the untrained model"):
            self.baselines = self.baselines._replace(untrained=self.ranks.on_leader(scores))
        memory.release(self.device)

    def _load_features(self, place: str) -> None:
        features = self.dataset.features
        assert features is not None
        self.place = place_for(features.nbytes, self.device) if place == "auto" else place
        room = memory.free(self.device) if self.place == "device" else machine.available_memory()
        too_large = LaborError(
            f"{format_bytes(features.nbytes)} of features do not fit. Use --features disk."
        )
        if self.place != "disk" and features.nbytes > room:
            raise too_large
        try:
            with progress.task("loading features"):
                self.table = VertexTable.of_features(features, self.place, self.device)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            raise too_large from error

    def _check_model_fits(self, config: Config) -> None:
        needed = least_bytes(self.dataset, config, self.depth)
        room = min(memory.free(self.device), config.memory_limit or needed)
        if needed > room:
            raise InputError(
                f"with --hidden {config.hidden} the model and its optimiser need {format_bytes(needed)}, and "
                f"{format_bytes(room)} of memory can be had. Lower --hidden."
            )

    def _start_libraries(self, config: Config) -> None:
        """One tiny step, so that no sampler pays for starting torch, its threads or a GPU's libraries."""
        dataset, depth, pool = self.dataset, self.depth, self.dataset.seed_pool
        sampler = NeighborSampler(dataset.graph.view(False), (2,) * depth, Spec(BASELINE))
        batches = Batches(sampler, pool, min(8, len(pool)), 0, self.compute.threads, links=as_links(dataset))
        feed = Feed(dataset, self.table, batches, ALONE)
        try:
            self._step_once(Learner(dataset, config, depth, 0, self.device, ALONE), feed)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):  # The runs will meet that too, and record it.
                raise
        feed.drop_scratch_memory()
        memory.release(self.device)

    @staticmethod
    def _step_once(learner: Learner, feed: Feed) -> None:
        for step in feed.steps(range(1)):
            learner.update(learner.forward(step, 0))

    def run(
        self,
        spec: Spec,
        batches: Batches,
        config: Config,
        checkpoint: Checkpoint | None = None,
        scores: Scores = "test",
        validate_at: Sequence[float] = (),
    ) -> Run:
        """The seed of `batches` also decides the model's first weights."""
        if self.place == "disk":
            level_cache(self.dataset.features)
        feed, evaluation = (
            Feed(self.dataset, self.table, batches, self.ranks),
            self._evaluation(weighted=spec.weighted),
        )
        return train_once(
            feed, evaluation, config, self.conditions, spec.label, checkpoint, scores, validate_at
        )
