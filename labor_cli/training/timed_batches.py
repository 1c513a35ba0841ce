"""The batches in which examples with times are scored. Each is about as large as memory allows."""

from collections.abc import Iterator

from labor_cli.graph import Array, MiniBatch
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import LayerSampler
from labor_cli.training.typed_model import TypedModel

_FIRST_SIZE, _MOST_GROWTH = 16, 4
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
