"""How held-out links are scored: each is ranked against pairs that share one of its ends and are no link."""

from collections.abc import Mapping, Sequence

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.pairs import EdgeSeeds
from labor_cli.tasks.classify import ROC_AUC, area
from labor_cli.tasks.link_split import are_among
from labor_cli.tasks.metrics import Metric
from labor_cli.tasks.task import Examples

SCORED_LINKS = 10_000
"""The most links of a part that are scored."""
EVAL_NEGATIVES, HITS_AT = 100, 10
"""A link is ranked against this many pairs, and is a hit if it comes among the first so many."""
_DRAWS = 100


def _negative_pool(
    edges: EdgeSeeds, replaced: Array, times: Array | None, most: int, rng: np.random.Generator
) -> tuple[Array, ...]:
    """A random set of vertices; and for each `replaced` end, the start and size of its part of that."""
    if edges.sides is None:
        pool = rng.choice(edges.linked, min(len(edges.linked), most), replace=False)
        return pool, np.zeros_like(replaced), np.full_like(replaced, len(pool))
    sides = edges.sides.some(most, rng, None if times is None else int(times.max()))
    return sides.vertices, *sides.range_of(replaced, times)


def _is_link(rows: Array) -> Array:
    return np.broadcast_to(np.arange(rows.shape[1]) == 0, rows.shape)


def ranked_rows(
    links: Sequence[Array],
    edges: EdgeSeeds,
    chosen: Array,
    most_negatives: int,
    times: Array | None = None,
    seed: int = 0,
) -> Array:
    """For each of the `chosen` links: its two ends, and then its negatives, which are none of the `links`.

    They are always the same, and come from a random set of vertices, so that few outputs are needed.
    """
    rng, ends = np.random.default_rng(seed), np.column_stack(unpack(chosen))
    ends = ends if edges.is_directed else rng.permuted(ends, axis=1)
    pool, *ranges = _negative_pool(edges, ends[:, 1], times, most_negatives, rng)
    start, size = (np.repeat(each, EVAL_NEGATIVES) for each in ranges)
    negatives, anchors = np.empty(len(ends) * EVAL_NEGATIVES, np.int64), np.repeat(ends[:, 0], EVAL_NEGATIVES)
    missing = np.arange(len(negatives))
    for _ in range(_DRAWS):
        negatives[missing] = drawn = pool[start[missing] + rng.integers(size[missing])]
        missing = missing[(drawn == anchors[missing]) | are_among(links, anchors[missing], drawn)]
        if not len(missing):
            break
    # A link is not scored if the end that stays is joined to nearly every vertex.
    rows = np.column_stack([ends, negatives.reshape(-1, EVAL_NEGATIVES)])
    return np.delete(rows, missing // EVAL_NEGATIVES, axis=0)


def as_examples(name: str, edges: EdgeSeeds, rows_by_time: Mapping[int | None, Array]) -> Examples:
    """A vertex that occurs at several times has an output for each."""
    if not any(map(len, rows_by_time.values())) and edges.sides:
        raise InputError(
            f"the links of {name} cannot be scored, as no corrupted edge can be made: one end of "
            "each is already joined to nearly all of the other side, as the centre of a star is."
        )
    if not any(map(len, rows_by_time.values())):
        raise InputError(f"{name} is too dense for link prediction: nearly every possible edge is in it.")
    vertices, ends = list[Array](), list[Array]()
    for rows in rows_by_time.values():
        distinct, places = np.unique(rows, return_inverse=True)
        ends.append(places.reshape(rows.shape) + sum(map(len, vertices)))
        vertices.append(distinct)
    times = (
        None if None in rows_by_time else np.repeat(np.array(list(rows_by_time)), list(map(len, vertices)))
    )
    all_ends = np.concatenate(ends, dtype=np.int32)
    return Examples(np.concatenate(vertices, dtype=np.int32), _is_link(all_ends[:, 1:]), all_ends, times)


def _above_and_tied(outputs: Array) -> tuple[Array, Array]:
    """How many of each link's negatives are. Ties count as if broken at random."""
    own, negatives = outputs[:, :1], outputs[:, 1:]
    return (negatives > own).sum(axis=1), (negatives == own).sum(axis=1)


def _reciprocal_rank(is_link: Array, outputs: Array) -> float:
    above, tied = _above_and_tied(outputs)
    harmonic = np.cumsum([0, *(1 / np.arange(1, outputs.shape[1] + 1))])
    return float(((harmonic[above + tied + 1] - harmonic[above]) / (tied + 1)).mean())


def _hits(is_link: Array, outputs: Array) -> float:
    above, tied = _above_and_tied(outputs)
    return float(np.clip((HITS_AT - above) / (tied + 1), 0, 1).mean())


LINK_METRICS = (
    Metric(ROC_AUC, "ROC-AUC", area),
    Metric("mrr", "MRR", _reciprocal_rank),
    Metric(f"hits@{HITS_AT}", f"Hits@{HITS_AT}", _hits),
)


def link_scores(outputs: Array) -> dict[str, float]:
    """From a row per link: its own output, and then its negatives'."""
    outputs = np.nan_to_num(outputs, nan=-np.inf)
    return {metric.name: metric.score(_is_link(outputs), outputs) for metric in LINK_METRICS}


def link_loss(outputs: Array) -> float:
    """From the same rows. As in training, a link weighs as much as its negatives together."""
    return float(np.logaddexp(0, -outputs[:, 0]).mean() + np.logaddexp(0, outputs[:, 1:]).mean()) / 2
