"""How held-out links are scored: each is ranked against pairs that share one of its ends and are no link."""

import numpy as np

from labor_cli.data.edge_keys import unpack
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.sampling.pairs import Bipartition, EdgeSeeds
from labor_cli.tasks.classify import ROC_AUC, area
from labor_cli.tasks.link_split import Links
from labor_cli.tasks.task import Examples, Metric

SCORED_LINKS = 10_000
"""The most links of a part that are scored."""
EVAL_NEGATIVES, HITS_AT = 100, 10
"""A link is ranked against this many pairs, and is a hit if it comes among the first so many."""
_DRAWS = 100


def _negative_pool(
    edges: EdgeSeeds, replaced: Array, most: int, rng: np.random.Generator
) -> tuple[Array, ...]:
    """A random set of vertices; and for each `replaced` end, the start and size of its part of that."""
    linked, sides = edges.linked, edges.sides
    if sides is None:
        pool = rng.choice(linked, min(len(linked), most), replace=False)
        return pool, np.zeros_like(replaced), np.full_like(replaced, len(pool))
    one, other = (
        rng.permutation(side)[: most // 2] for side in np.split(sides.vertices, [sides.count_first])
    )
    pool = np.append(one, other)
    return pool, *Bipartition(sides.is_first, pool, len(one)).range_of(replaced)


def _is_link(rows: Array) -> Array:
    return np.broadcast_to(np.arange(rows.shape[1]) == 0, rows.shape)


def evaluation_pairs(
    name: str, links: Links, edges: EdgeSeeds, chosen: Array, most_negatives: int
) -> Examples:
    """Always the same ones. The negatives come from a random set of vertices, so few outputs are needed."""
    rng = np.random.default_rng(0)
    ends = rng.permuted(np.column_stack(unpack(chosen)), axis=1)
    pool, start, size = _negative_pool(edges, np.repeat(ends[:, 1], EVAL_NEGATIVES), most_negatives, rng)
    negatives, anchors = np.empty(len(ends) * EVAL_NEGATIVES, np.int64), np.repeat(ends[:, 0], EVAL_NEGATIVES)
    missing = np.arange(len(negatives))
    for _ in range(_DRAWS):
        negatives[missing] = drawn = pool[start[missing] + rng.integers(size[missing])]
        missing = missing[(drawn == anchors[missing]) | links.contain(anchors[missing], drawn)]
    # A link is not scored if the end that stays is joined to nearly every vertex.
    rows = np.column_stack([ends, negatives.reshape(-1, EVAL_NEGATIVES)])
    rows = np.delete(rows, missing // EVAL_NEGATIVES, axis=0)
    if not len(rows) and edges.sides:
        raise InputError(
            f"the links of {name} cannot be scored, as no corrupted edge can be made: one end of "
            "each is already joined to nearly all of the other side, as the centre of a star is."
        )
    if not len(rows):
        raise InputError(f"{name} is too dense for link prediction: nearly every possible edge is in it.")
    vertices, places = np.unique(rows, return_inverse=True)
    return Examples(
        vertices.astype(np.int32), _is_link(rows[:, 1:]), places.reshape(rows.shape).astype(np.int32)
    )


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


LINK_METRICS = {
    "auc": Metric(ROC_AUC, "ROC-AUC", area),
    "mrr": Metric("mrr", "MRR", _reciprocal_rank),
    "hits": Metric(f"hits@{HITS_AT}", f"Hits@{HITS_AT}", _hits),
}
"""By their names in a record's fields."""
FIELD_OF = {metric.name: field for field, metric in LINK_METRICS.items()}


def link_scores(outputs: Array) -> dict[str, float]:
    """From a row per link: its own output, and then its negatives'."""
    outputs = np.nan_to_num(outputs, nan=-np.inf)
    return {field: metric.score(_is_link(outputs), outputs) for field, metric in LINK_METRICS.items()}


def by_part(val: dict[str, float], test: dict[str, float]) -> dict[str, float]:
    return {f"val_{name}": val[name] for name in val} | {f"test_{name}": test[name] for name in test}


def link_loss(outputs: Array) -> float:
    """From the same rows. As in training, a link weighs as much as its negatives together."""
    return float(np.logaddexp(0, -outputs[:, 0]).mean() + np.logaddexp(0, outputs[:, 1:]).mean()) / 2
