"""The batches in which examples with times are scored. Each is about as large as memory allows."""

from collections.abc import Iterator

import numpy as np

from labor_cli.graph import Array, MiniBatch
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.task import Task
from labor_cli.training.typed_model import TypedModel
from labor_cli.units import ALL

_FIRST_SIZE, _MOST_GROWTH = 16, 4
_PROBES, _EDGES_PER_COPY = 50, 10
"""So many pasts are looked at. To work out a copy's output takes about as long as so many edges."""
FLOATS_PER_EDGE = 8
"""What a block's own arrays take, in floats."""


def _largest_tensor(batch: MiniBatch, model: TypedModel) -> int:
    """About how many floats it has."""
    block, per_edge = batch.blocks[-1], max(FLOATS_PER_EDGE, model.stack[0].floats_per_edge)
    rows = max(block.num_seeds, len(block.rows.seeds) if block.rows else 0)
    return max(
        len(batch.distinct_vertices) * model.widest_input, rows * model.hidden, block.num_edges * per_edge
    )


def timed_batches(
    sampler: LayerSampler, seeds: Array, times: Array, model: TypedModel, floats: int
) -> Iterator[MiniBatch]:
    """For the `seeds` in turn. No tensor of a batch has many more than `floats`, unless one seed needs that.

    A seed's past may be of any size, so each batch is sized by the one before. That changes no output, as the
    `sampler` draws for a seed whatever the others are.
    """
    at, size = 0, _FIRST_SIZE
    while at < len(seeds):
        batch = sampler.before(times[at : at + size]).sample(seeds[at : at + size], Key())
        taken, share = len(batch.seeds), _largest_tensor(batch, model) / floats
        if share <= 2 or taken == 1:
            yield batch
            at += taken
        size = max(1, int(taken * min(_MOST_GROWTH, 1 / share)))


def are_cheap_to_score(task: Task, depth: int, most_edges: int) -> bool:
    """Whether exact outputs for all held-out examples are no more work than a layer of so many edges.

    With times, that is judged from the whole pasts of a few. Those of one time never need an edge twice.
    """
    graph = task.dataset.graph.view(weighted=False)
    if graph.num_edges > most_edges or not task.is_timed:
        return graph.num_edges <= most_edges
    seeds, times = np.concatenate([[part.vertices, np.asarray(part.times)] for part in task.held_out], axis=1)
    if graph.num_edges * len(np.unique(times)) <= most_edges:
        return True
    whole, work = NeighborSampler(graph, (ALL,) * depth, Spec(BASELINE)), 0
    for at in np.linspace(len(seeds) - 1, 0, _PROBES).astype(int):
        for block in whole.before(times[[at]]).sample(seeds[[at]], Key()).blocks:
            work += block.num_edges + _EDGES_PER_COPY * block.num_seeds
        if work * len(seeds) > most_edges * _PROBES:
            return False
    return True
