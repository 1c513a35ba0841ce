"""The settings that a search tries: the paper's ranges, shrunk where the graph is too small for them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import optuna

from labor_cli.sampling.request import Shape
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.task import Task

LEARNING_RATES, BATCH_SIZES, FANOUTS = (1e-4, 1e-1), (2**10, 2**15), (5, 25)


class Point(NamedTuple):
    spec: Spec
    shape: Shape
    learning_rate: float


def _shrunk(usual: tuple[int, int], most: int) -> tuple[int, int]:
    top = min(usual[1], most)
    return max(1, top * usual[0] // usual[1]), top


@dataclass(frozen=True)
class Space:
    """The search begins from `spec`. It tries each of `methods`, and each of `options` on and off."""

    spec: Spec
    methods: tuple[str, ...]
    options: tuple[str, ...]
    batch_sizes: tuple[int, int]
    fanouts: tuple[int, int]
    depth: int

    @classmethod
    def of(cls, spec: Spec, task: Task, depth: int, as_named: bool = False) -> "Space":
        family, graph = spec.family, task.dataset.graph
        methods = family.tuned_methods if not as_named and family.tuned_methods[:1] == (spec.method,) else ()
        options = () if as_named else tuple(name for name in family.tuned_options if name not in spec.options)
        seeds = task.largest_batch if family.takes_seeds else graph.num_vertices
        widest = max(1, int(graph.degrees().max()))
        return cls(spec, methods, options, _shrunk(BATCH_SIZES, seeds), _shrunk(FANOUTS, widest), depth)

    def holds(self, tried: Spec) -> bool:
        """Whether this search could have tried that sampler."""
        searched = {name: getattr(self.spec, name) for name in self.options}
        method_fits = tried.method in (self.methods or (self.spec.method,))
        return method_fits and replace(tried, method=self.spec.method, **searched) == self.spec

    def suggest(self, trial: optuna.Trial) -> Point:
        fanouts = (10,) * self.depth
        if self.spec.family.takes_seeds:
            fanouts = tuple(
                trial.suggest_int(f"fanout_{layer}", *self.fanouts) for layer in range(self.depth)
            )
        chosen: dict[str, Any] = {
            name: trial.suggest_categorical(name, [False, True]) for name in self.options
        }
        if self.methods:  # Stored studies know this parameter by LABOR's name for it.
            chosen["method"] = self.methods[trial.suggest_int("iterations", 0, len(self.methods) - 1)]
        batch_size = trial.suggest_int("batch_size", *self.batch_sizes, log=True)
        learning_rate = trial.suggest_float("learning_rate", *LEARNING_RATES, log=True)
        return Point(replace(self.spec, **chosen), Shape(fanouts, batch_size), float(f"{learning_rate:.3g}"))
