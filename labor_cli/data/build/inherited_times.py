"""A row without a time is no older than the rows that it refers to. Otherwise it would foretell them."""

from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import numpy as np

from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.keys import UNKNOWN
from labor_cli.data.build.parts import VertexSet
from labor_cli.data.tables import VERTICES, Table
from labor_cli.graph_types import NO_TIME


def _parents_first(tables: list[Table]) -> list[str]:
    """Those that may inherit. Tables that refer to each other in a ring have no such order."""
    parents = {
        table.name: {name for _, name in table.foreign_keys} - {table.name}
        for table in tables
        if not table.time
    }
    with suppress(CycleError):
        return [name for name in TopologicalSorter(parents).static_order() if name in parents]
    return list(parents)


def _inherit(own: VertexSet, sets: dict[str, VertexSet], keys: EdgeSpill, latest: int) -> bool:
    """Whether any time has changed. A row that is not there may be of any time, so it counts as `latest`."""
    has_changed = False
    for at, (_, space) in enumerate(keys.rows.table.foreign_keys):
        if space not in sets or (theirs := sets[space].times) is None:
            continue
        if own.times is None:
            own.times, own.inherits_times, has_changed = np.full(own.count, NO_TIME), True, True
        own.time_columns |= sets[space].time_columns
        for rows, codes in keys.references(at):
            found, is_known = np.full(len(rows), latest), codes != UNKNOWN
            found[is_known] = theirs[codes[is_known]]
            is_later = found > own.times[rows]
            own.times[rows[is_later]] = found[is_later]
            has_changed |= bool(is_later.any())
    return has_changed


def inherit_times(sets: dict[str, VertexSet], spills: list[EdgeSpill]) -> list[str]:
    """Returns the tables that now have times."""
    keys = {each.rows.table.name: each for each in spills if each.rows.table.rows == VERTICES}
    heirs = _parents_first([each.rows.table for each in keys.values()])
    timed = (each.times for each in sets.values() if each.times is not None)
    latest = max((int(times.max(initial=NO_TIME)) for times in timed), default=NO_TIME)
    while sum(_inherit(sets[name], sets, keys[name], latest) for name in heirs):
        pass
    return [name for name in heirs if sets[name].inherits_times]
