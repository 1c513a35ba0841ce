"""How held-out links are scored: each is ranked against pairs that share one of its ends and are no link."""

from typing import NamedTuple

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.data.link_sides import Sides
from labor_cli.data.links import LinkDataset, lots
from labor_cli.errors import InputError
from labor_cli.graph import Array, Graph
from labor_cli.sampling.native.runtime.compiler import kernel
from labor_cli.training.scores import HITS_AT, RIVALS, area

_DRAWS = 100


class Questions(NamedTuple):
    """As `Pairs`: each row of `ends` holds positions in `vertices`, a link's two ends and then its rivals."""

    vertices: Array
    ends: Array


def _rival_pool(
    dataset: LinkDataset, replaced: Array, most: int, rng: np.random.Generator
) -> tuple[Array, ...]:
    """A random set of vertices; and for each `replaced` end, the start and size of its part of that."""
    linked, sides = dataset.linked, dataset.sides
    if sides is None:
        pool = rng.choice(linked, min(len(linked), most), replace=False)
        return pool, np.zeros_like(replaced), np.full_like(replaced, len(pool))
    one, other = (
        rng.permutation(side)[: most // 2] for side in np.split(sides.vertices, [sides.count_first])
    )
    pool = np.append(one, other)
    return pool, *Sides(sides.is_first, pool, len(one)).range_of(replaced)


def questions_on(dataset: LinkDataset, part: Array, most_links: int, most_rivals: int) -> Questions:
    """Always the same ones. The rivals come from a random set of vertices, so few outputs are needed."""
    rng = np.random.default_rng(0)
    chosen = part[np.argsort(lots(part))[:most_links]]
    ends = rng.permuted(np.column_stack(unpack(chosen)), axis=1)
    pool, start, size = _rival_pool(dataset, np.repeat(ends[:, 1], RIVALS), most_rivals, rng)
    rivals, anchors = np.empty(len(ends) * RIVALS, np.int64), np.repeat(ends[:, 0], RIVALS)
    missing = np.arange(len(rivals))
    for _ in range(_DRAWS):
        rivals[missing] = drawn = pool[start[missing] + rng.integers(size[missing])]
        missing = missing[(drawn == anchors[missing]) | dataset.links.join(anchors[missing], drawn)]
    # A link is not scored if the end that stays is joined to nearly every vertex.
    rows = np.delete(np.column_stack([ends, rivals.reshape(-1, RIVALS)]), missing // RIVALS, axis=0)
    if not len(rows) and dataset.sides:
        raise InputError(
            f"the links of {dataset.name} cannot be scored, as no corrupted edge can be made: one end of "
            "each is already joined to nearly all of the other side, as the centre of a star is."
        )
    if not len(rows):
        raise InputError(
            f"{dataset.name} is too dense for link prediction: nearly every possible edge is in it."
        )
    vertices, places = np.unique(rows, return_inverse=True)
    return Questions(vertices.astype(np.int32), places.reshape(rows.shape).astype(np.int32))


def link_scores(outputs: Array) -> dict[str, float]:
    """From a row per link: its own output, and then its rivals'. Ties count as if broken at random."""
    outputs = np.nan_to_num(outputs, nan=-np.inf)
    own, rivals = outputs[:, :1], outputs[:, 1:]
    above, tied = (rivals > own).sum(axis=1), (rivals == own).sum(axis=1)
    harmonic = np.cumsum([0, *(1 / np.arange(1, outputs.shape[1] + 1))])
    is_link = np.broadcast_to(np.arange(outputs.shape[1]) == 0, outputs.shape)
    return {
        "auc": area(is_link, outputs),
        "mrr": float(((harmonic[above + tied + 1] - harmonic[above]) / (tied + 1)).mean()),
        "hits": float(np.clip((HITS_AT - above) / (tied + 1), 0, 1).mean()),
    }


def link_loss(outputs: Array) -> float:
    """From the same rows. As in training, a link weighs as much as its rivals together."""
    return float(np.logaddexp(0, -outputs[:, 0]).mean() + np.logaddexp(0, outputs[:, 1:]).mean()) / 2


@kernel
def _count_common(indptr: Array, indices: Array, rows: Array, marks: Array, counts: Array) -> None:
    """`marks[w]` is `first` for the neighbours of a row's first vertex, and rises when one is counted."""
    for i in range(len(rows)):
        first = i * rows.shape[1] + 1
        for e in range(indptr[rows[i, 0]], indptr[rows[i, 0] + 1]):
            marks[indices[e]] = first
        for j in range(1, rows.shape[1]):
            count = 0
            for e in range(indptr[rows[i, j]], indptr[rows[i, j] + 1]):
                mark = marks[indices[e]]
                is_new = (first <= mark) & (mark < first + j)
                marks[indices[e]] = first + j if is_new else mark
                count += is_new
            counts[i, j - 1] = count


def degree_products(graph: Graph, questions: Questions) -> Array:
    """For each pair of `questions`. It ranks by popularity alone."""
    degrees = graph.degrees(questions.vertices)[questions.ends].astype(np.float64)
    return degrees[:, :1] * degrees[:, 1:]


def common_neighbours(graph: Graph, questions: Questions) -> Array:
    """For each pair of `questions`, the distinct vertices that both are joined to in a symmetric `graph`."""
    rows = questions.vertices[questions.ends]
    counts = np.empty((len(rows), rows.shape[1] - 1), np.int32)
    _count_common(
        graph.indptr, graph.indices.view(np.uint32), rows, np.zeros(graph.num_vertices, np.int32), counts
    )
    return counts
