"""Keeping a batch's labelled pairs out of its edges, where the model could read off the answer."""

from dataclasses import dataclass, field

import numpy as np
import torch
from torch_geometric.sampler import EdgeSamplerInput

from labor_cli.data.edge_keys import pack
from labor_cli.errors import InputError
from labor_cli.graph import Array
from labor_cli.pyg.graphs import EdgeType, ends_of
from labor_cli.pyg.seeds import SeedMaker
from labor_cli.sampling.native.hop_edges import HiddenEdges, Pairs, all_edges
from labor_cli.sampling.native.hops import Seeds
from labor_cli.sampling.native.rows import rows_of
from labor_cli.sampling.native.times import visible
from labor_cli.sampling.native.typed_graph import TypedGraph

_LOOKED_AT = 100_000


def _ends(graph: TypedGraph, number: int) -> tuple[Array, Array]:
    """The sources and the targets of a relation's edges."""
    relation = graph.relations[number]
    low, high = graph.first_vertex[relation.target_type : relation.target_type + 2]
    starts = graph.rows.indptr[relation.first_row : relation.first_row + high - low + 1]
    return graph.rows.indices[starts[0] : starts[-1]], np.repeat(np.arange(low, high), np.diff(starts))


def _mirrors(graph: TypedGraph, one: int, other: int) -> bool:
    """Whether one relation has exactly the edges of the other, reversed."""
    ours, theirs = _ends(graph, one), _ends(graph, other)[::-1]
    return len(ours[0]) == len(theirs[0]) and np.array_equal(np.sort(pack(*ours)), np.sort(pack(*theirs)))


@dataclass(frozen=True)
class OwnEvents:
    maker: SeedMaker
    _known_reverses: dict[EdgeType, list[EdgeType]] = field(default_factory=dict)

    def _from_to(self, source: str | None, target: str | None) -> list[EdgeType]:
        return [each for each in self.maker.types.edge_types if ends_of(each) == (source, target)]

    def _may_reverse(self, graph: TypedGraph, one: EdgeType, predicted: EdgeType) -> bool:
        """Any relation that runs the other way may, unless it is the reverse of another."""
        if one is None or predicted is None:
            return True
        if one[1].removeprefix("rev_") == predicted[1].removeprefix("rev_"):
            return True
        rivals, number = self._from_to(*ends_of(predicted)), self.maker.types.edge_types.index
        if any(each and (one[1] == f"rev_{each[1]}" or each[1] == f"rev_{one[1]}") for each in rivals):
            return False
        mirrored = [each for each in rivals if _mirrors(graph, number(one), number(each))]
        return not mirrored or predicted in mirrored

    def reverses(self, graph: TypedGraph, predicted: EdgeType) -> list[EdgeType]:
        """The edge types that hold the pairs the other way round, if any are to be kept out."""
        options, (source, target) = self.maker.options, ends_of(predicted)
        opposite = self._from_to(target, source) if options.hides_pairs else []
        if isinstance(options.leave_out_pairs, list):
            declared = [
                self.maker.types.edge_type(each, "leave_out_pairs") for each in options.leave_out_pairs
            ]
            for each in set(declared) - set(opposite):
                raise InputError(
                    f"leave_out_pairs names {each}, which is no edge type from {target} to {source}."
                )
            return declared
        if predicted not in self._known_reverses:
            self._known_reverses[predicted] = [e for e in opposite if self._may_reverse(graph, e, predicted)]
        return self._known_reverses[predicted]

    def _pairs(self, index: EdgeSamplerInput) -> tuple[Array, Array]:
        (source_type, target_type), in_graph = ends_of(index.input_type), self.maker.in_graph
        return in_graph(source_type, index.row.numpy()), in_graph(target_type, index.col.numpy())

    def _as_edges(self, graph: TypedGraph, index: EdgeSamplerInput) -> dict[int, Pairs]:
        """The pairs, by the number of each relation that may hold them."""
        pairs, reverses, found = self._pairs(index), self.reverses(graph, index.input_type), {}
        for number, edge_type in enumerate(self.maker.types.edge_types):
            if ways := [pairs] * (edge_type == index.input_type) + [pairs[::-1]] * (edge_type in reverses):
                sources, targets = np.concatenate(ways, axis=1)
                times = None if index.time is None else np.tile(index.time.numpy(), len(ways))
                found[number] = Pairs(sources, targets, times)
        return found

    def _find(self, graph: TypedGraph, number: int, pairs: Pairs) -> tuple[Array, Array]:
        """The positions of the edges that are these pairs' events, and which pair each is."""
        assert graph.times is not None and pairs.times is not None
        relation, source_type = graph.relations[number], ends_of(self.maker.types.edge_types[number])[0]
        # A row is sorted by its edges' times, by those of their sources, or else by the sources.
        order = pairs.sources.astype(np.int64) - graph.first_vertex[relation.source_type]
        if relation.is_timed:
            order = self.maker.own_times(source_type, order) if self.maker.vertex_times else pairs.times
        rows = visible(rows_of(graph.rows, graph.row_numbers(relation, pairs.targets)), graph.times, order, 0)
        edges, owners = all_edges(rows), np.repeat(np.arange(len(order)), rows.degree)
        is_own = edges.sources[: len(owners)] == pairs.sources[owners]
        return edges.positions[is_own], owners[is_own]

    def are_a_step_early(self, graph: TypedGraph, given: EdgeSamplerInput) -> bool:
        """Whether 1 was subtracted from each event's time, as is usual with PyG. That hides the events, and
        an edge at a pair's time is then its history. All a loader's pairs decide, but for those labelled 0.
        """
        edge_types, rows = self.maker.types.edge_types, np.arange(len(given.row))
        if given.time is None or graph.times is None or given.input_type not in edge_types:
            return False
        if given.label is not None and given.label.ndim == 1:
            rows = rows[given.label.cpu().numpy() != 0]
        some = given[torch.from_numpy(rows[:: 1 + len(rows) // _LOOKED_AT].copy())]
        number, pairs, times = edge_types.index(given.input_type), self._pairs(some), some.time.numpy()
        at_once, next_step = (
            set(self._find(graph, number, Pairs(*pairs, times + by))[1].tolist()) for by in (0, 1)
        )
        return at_once < next_step

    def hide(self, graph: TypedGraph, index: EdgeSamplerInput, seeds: Seeds, are_early: bool) -> Seeds:
        """Timed pairs are hidden from the subgraphs of their time. If asked, all leave the whole batch."""
        options = self.maker.options
        if not options.hides_pairs or not (by_relation := self._as_edges(graph, index)):
            return seeds
        if is_asked := options.leave_out_pairs is not None:
            at_any_time = {number: pairs._replace(times=None) for number, pairs in by_relation.items()}
            seeds = seeds._replace(left_out=at_any_time if self.maker.vertex_times else by_relation)
        if graph.times is None:
            return seeds
        positions, times = [], []
        for number, pairs in by_relation.items():
            found, owners = self._find(graph, number, pairs)
            positions.append(found)
            times.append(np.asarray(pairs.times)[owners])
        if not any(map(len, positions)) or (are_early and not is_asked):
            return seeds
        hidden = HiddenEdges.of(np.concatenate(positions), np.concatenate(times), graph.rows.num_edges)
        return seeds._replace(hidden=hidden)
