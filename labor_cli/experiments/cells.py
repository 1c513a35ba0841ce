"""The cells of a sweep: what each runs, and the name of its file."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from labor_cli.data.dataset import Dataset
from labor_cli.errors import InputError
from labor_cli.experiments.budget.run import Budget
from labor_cli.experiments.job import Job, SamplerChoice
from labor_cli.experiments.lineage import changed_batches, changed_counts, changed_draws
from labor_cli.experiments.sweep import Cell
from labor_cli.results.report import slug
from labor_cli.results.result import AnyResult, finished
from labor_cli.sampling.native.means import can_have_means
from labor_cli.sampling.plugins import code_of
from labor_cli.sampling.request import Compute, Shape
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config

_WORDS: dict[type, str] = {
    Shape: "Shape fanouts batch_size layer_sizes one_subgraph",
    Budget: "Budget vertices edges quantile confirm rough",
    Config: "Config model hidden dropout learning_rate steps epochs target_f1 timeout eval_every precision "
    "features validation memory_limit metric standardise",
}
"""What the names of cells call each class, and then its fields in their order.

Finished cells are found by these words, so they stay when the code is renamed. Add a new field to the end of
its class, and not here: it then counts only where it differs from its default.
"""


def _text(value: Any) -> str:
    """A class of the `_WORDS` is spelt in those. All else must be a literal, as a tuple of texts is."""
    if type(value) not in _WORDS:
        return repr(value)
    title, *words = _WORDS[type(value)].split()
    known, added = fields(value)[: len(words)], fields(value)[len(words) :]
    named = dict(zip(words, known, strict=True))
    named |= {each.name: each for each in added if getattr(value, each.name) != each.default}
    settings = (f"{word}={_text(getattr(value, each.name))}" for word, each in named.items())
    return f"{title}({', '.join(settings)})"


@dataclass(frozen=True, eq=False)
class Row:
    """An `experiment` with all its settings, on one dataset. It has a cell for any sampler, in `folder`.

    `task_words` are the flags that `task` stands for.
    """

    folder: Path
    experiment: partial[Any]
    dataset: Dataset
    task: Callable[[Dataset], Task]
    shape: Shape
    seed: int
    compute: Compute
    task_words: Sequence[str] = ()

    @property
    def _config(self) -> Config | None:
        """None unless it trains."""
        return self.experiment.keywords.get("config")

    @property
    def vertex_budget(self) -> int | None:
        keywords = self.experiment.keywords
        return keywords["limits"].vertices if "limits" in keywords else keywords.get("vertex_budget")

    @property
    def batch_size(self) -> int | None:
        """None if it is searched for."""
        return None if self.vertex_budget or "limits" in self.experiment.keywords else self.shape.batch_size

    def job(self, *choices: SamplerChoice) -> Job:
        return Job(self.task(self.dataset), choices, self.shape, self.seed, self.compute)

    def _make(self, choice: SamplerChoice, checkpoints: Path) -> AnyResult:
        job = self.job(choice)
        if not self._config:
            return finished(self.experiment(job))
        from labor_cli.training.checkpoints import Checkpoints

        with Checkpoints.continuing(checkpoints) as saved:
            return finished(self.experiment(job, checkpoints=saved))

    @cached_property
    def _changes(self) -> dict[str, str]:
        """What labor does otherwise than it once did with these options, whatever the sampler."""
        try:
            task = self.job().task
            changes = changed_batches(task)
            if not (config := self._config):
                return changes
            if not task.refusal():
                if config.standardise is None and task.with_split().has_odd_scale:
                    changes["features"] = "standardised"
                return changes
        except InputError:
            pass  # The cell will fail with this cause.
        return {"these options": "refused"}

    def _path(self, choice: SamplerChoice, changes: dict[str, str]) -> Path:
        """It changes with whatever would change the result, the user's code included.

        The text that is hashed is a stored format: a change to it would lose every finished cell.
        """
        dataset, spec, device = self.dataset, choice.spec, self.compute.device.partition(":")[0]
        settings = ", ".join(f"'{word}': {_text(value)}" for word, value in self.experiment.keywords.items())
        parts = [
            _text((dataset.name, dataset.graph_hash, dataset.data_hash, list(self.task_words))),
            f"({', '.join(map(_text, [choice.name, spec.label, code_of(spec), self.shape, self.seed]))})",
            f"('{self.compute.backend}', '{device}', {{{settings}}})",
            _text(self._config and self._config.model_code()),
            *map(_text, sorted(changes.items())),
        ]
        digest = hashlib.sha256(f"[{', '.join(parts)}]".encode()).hexdigest()[:12]
        return self.folder / f"{slug(dataset.name)}-{slug(spec.label)}-{digest}.parquet"

    def cell(self, choice: SamplerChoice, title: str) -> Cell:
        changes = self._changes | changed_draws(choice.spec, self.dataset)
        if self._config and can_have_means(self.dataset.graph):
            changes |= changed_counts(choice.spec, replace(self.shape, takes_means=self._config.takes_means))
        former = (self._path(choice, {}),) if changes else ()
        return Cell(title, self._path(choice, changes), partial(self._make, choice), replaces=former)
