"""Whether a task's batches would have edges. Without any, all samplers are alike."""

import numpy as np

from labor_cli.data.report import some
from labor_cli.graph import Array, Graph

_LOOKED_AT = 100_000


def _not_in_time(graph: Graph, seeds: Array, times: Array) -> str | None:
    from labor_cli.sampling.native.typed_rows import seed_rows

    assert graph.types and graph.types.clock
    seeds, times = (each[:: 1 + len(times) // _LOOKED_AT] for each in (seeds, times))
    if seed_rows(graph, seeds, times).rows.degree.any():
        return None
    way_out = "to do without times, pass --time-column none."
    if not np.ptp(times):
        return (
            f"all its training examples have the time {graph.types.clock.show(times[0])}, and no edge into "
            f"them is earlier. Choose later --split-times; or, {way_out}"
        )
    relations = seed_rows(graph, seeds).relations
    assert relations is not None
    names = some([graph.types.relations[each].label for each in np.unique(relations)], 3)
    return (
        f"an example sees only what is earlier than itself, and in training no edge of {names} is. If a time "
        f"of those edges or of their sources is not when they came to be, take it out; or, {way_out}"
    )


def cause_of_empty_batches(graph: Graph, seeds: Array, times: Array | None) -> str | None:
    """Why they would be empty, given all the `seeds` of training and their `times`."""
    if graph.degrees(seeds).any():
        return None if times is None else _not_in_time(graph, seeds, times)
    if np.isin(graph.indices, seeds, kind="table").any():
        return (
            "edges lead out of its training vertices, and none into them, which is the way that messages "
            "pass. To add each edge's reverse, pass --undirected."
        )
    return (
        "none of its training vertices has an edge. Check that the labels and the split use the same ids as "
        "the edges."
    )
