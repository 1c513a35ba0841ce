"""How few vertices a batch's last layer could have had."""

import numpy as np

from labor_cli import progress
from labor_cli.graph import Array, Graph
from labor_cli.sampling.loader import Batches, TimedBatch
from labor_cli.sampling.native.labor.convex import fewest_vertices
from labor_cli.sampling.native.typed_rows import seed_rows


def vertex_bounds(batches: Batches, count: int, graph: Graph, fanout: int) -> Array:
    """One for each batch, from the seeds that the sampler's own earlier layers gave its last."""

    def bound_of(timed: TimedBatch) -> float:
        seeds = timed.batch.blocks[-1].numpy().seeds
        return fewest_vertices(seed_rows(graph, seeds, timed.batch.time).rows, fanout)

    bounds = []
    with progress.task("working out the bound", count) as advance:
        for bound in batches.map(bound_of, range(count)):
            bounds.append(bound)
            advance()
    return np.array(bounds)
