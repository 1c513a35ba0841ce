"""The lines that give a PyTorch Geometric script the advised sampler. They take its graph to be `data`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labor_cli.data.edge_keys import edge_runs
from labor_cli.data.read.splits import FIRST_OF_SEVERAL
from labor_cli.graph import Array
from labor_cli.graph_types import NO_TIME, Relation
from labor_cli.pyg_data import has_types
from labor_cli.sampling.families import INDEXED
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.inputs import STAND_IN_WIDTH
from labor_cli.tasks.link_split import predicted_relations
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config

_TIME_KEYS = ("time", "edge_time")
"""What PyG's own datasets call their times."""
_FROM_LABOR = 'time_attr = "edge_seen_from"  # Take data from labor_cli.to_pyg_data, which gives this.'
_ALL_TIMES_ON_EDGES = """\
for (source, _, _), edges in data.edge_items():  # PyG takes times on edges or on vertices, but not on both.
    since = [data[source][key][edges.edge_index[0]] for key in names if key in data[source]]
    if since := since + [edges[key] for key in names if key in edges]:
        edges.seen_from = torch.stack(since).amax(0)
time_attr = "seen_from\""""


@dataclass(frozen=True)
class PygScript:
    """`task` has the user's split, and `time_column` is that option, if it was given."""

    task: Task
    undirected: bool
    time_column: str

    @cached_property
    def _is_typed(self) -> bool:
        """Whether `data` is a `HeteroData`."""
        return has_types(self.task.dataset)

    @property
    def _split(self) -> str:
        return self.task.dataset.account.used.get("split", "")

    @property
    def _has_mask(self) -> bool:
        """Not if labor made the split."""
        return self.task.dataset.train is not None and not self._split.endswith("at random")

    @cached_property
    def _relation(self) -> Relation:
        """A loader predicts one. This is the largest, and no reverse if it can be helped."""
        dataset, types = self.task.dataset, self.task.dataset.graph.types
        counts = types.edge_counts() if types else [0]
        chosen = np.flatnonzero(predicted_relations(dataset, self.task.relation))
        best = max(chosen, key=lambda at: (not dataset.relations[at].name.startswith("rev_"), counts[at]))
        return dataset.relations[int(best)]

    @cached_property
    def _key(self) -> str:
        """The edge type or vertex type that a batch starts from, as Python."""
        dataset, types = self.task.dataset, self.task.dataset.graph.types
        if self.task.edge_seeds:
            return repr(self._relation[:3])
        seeds = np.flatnonzero(dataset.has_label) if dataset.train is None else self.task.pool
        return repr(list(dataset.vertex_types)[types.type_of(seeds[:1]).sum() if types else 0])

    @cached_property
    def _earliest(self) -> int | None:
        """How many of the examples' type come before validation, if the split is by time."""
        types, own = self.task.dataset.graph.types, self.task.example_times
        if not types or own is None or not (self.task.edge_seeds or self._split.startswith("by time")):
            return None
        times: Array
        if self.task.edge_seeds:
            assert types.edge_times is not None
            is_own = types.row_relations == types.relations.index(self._relation)
            times = types.edge_times[np.repeat(is_own, np.diff(types.row_starts))]
        else:
            name = list(types.vertex_types)[types.type_of(self.task.pool[:1])[0]]
            times = own[types.vertices_of(name)]
        return int((times <= own[self.task.pool].max()).sum())

    @property
    def _store(self) -> str:
        return f"data[{self._key}]" if self._is_typed else "data"

    @property
    def _mask(self) -> str:
        mask = f"{self._store}.train_mask"
        if FIRST_OF_SEVERAL in self._split:  # This suits a script that has kept one, too.
            mask += f".reshape({self._store}.num_nodes, -1)[:, 0]"
        return mask

    def _seeds(self, which: str | None) -> list[str]:
        """The loader's argument that says what a batch starts from. None stands for all."""
        name = "edge_label_index" if self.task.edge_seeds else "input_nodes"
        if self._is_typed:
            return [f"{name}=({self._key}, {which})" if which else f"{name}={self._key}"]
        return [f"{name}={which}"] if which else []

    def _reverse_edges(self) -> list[str]:
        if not self.undirected:
            return []
        if self.task.is_timed and not self._is_typed:  # `ToUndirected` would merge a pair's events.
            both = ["data.edge_index = torch.cat([data.edge_index, data.edge_index.flip(0)], 1)"]
            return both + ["data[time_attr] = times.repeat(2)"] * self._has_timed_edges
        arguments = "merge=False" if self._is_typed else 'reduce="max"'
        return [
            "from torch_geometric.transforms import ToUndirected",
            f"data = ToUndirected({arguments})(data)  # Unless it has both directions already.",
        ]

    @property
    def _has_timed_edges(self) -> bool:
        return any(each.timed for each in self.task.dataset.relations)

    def _timed(self, size: int) -> tuple[list[str], list[str]]:
        """The lines before the loader, and its arguments."""
        given = [word.strip() for word in self.time_column.split(",") if word.strip().isidentifier()]
        order = f"times.argsort(stable=True)[:{self._earliest}]"
        if self._earliest is None:
            order = f"{self._mask}.nonzero()[:, 0]" if self._has_mask else "torch.arange(len(times))"
        lines = [
            "import torch",
            f"names = {list(dict.fromkeys([*given, *_TIME_KEYS]))}  # Add yours, if the times have another.",
            f"time_attr = next(key for key in names if key in {self._store})",
            f"times = {self._store}[time_attr]",
            f"order = {order}  # For training.",
            "before = times[order] - 1  # Each example sees only what is earlier.",
            *self._reverse_edges(),
        ]
        if self._needs_labors_times:
            lines.append(_FROM_LABOR)
        elif self._has_times_on_both:
            lines.append(_ALL_TIMES_ON_EDGES)
        if self.task.edge_seeds:
            seeds = [*self._seeds(f"{self._store}.edge_index[:, order]"), "edge_label_time=before"]
        else:
            seeds = [*self._seeds("order"), "input_time=before"]
        return lines, [
            f"batch_size={size}, shuffle=True",
            *seeds,
            "time_attr=time_attr, distinct_features=True",
        ]

    @cached_property
    def _needs_labors_times(self) -> bool:
        """Whether a bare date lasts a day, or a row sees one of its own time. No other times can say that."""
        graph, types = self.task.dataset.graph, self.task.dataset.graph.types
        if not types or types.edge_times is None or (own := types.vertex_times) is None:
            return bool(types and types.by_day is not None)
        return types.by_day is not None or any(
            (
                (types.edge_times[part] == NO_TIME)
                & (own[graph.indices[part]] == own[ends])
                & (own[ends] != NO_TIME)
            ).any()
            for part, ends in edge_runs(graph)
        )

    @property
    def _has_times_on_both(self) -> bool:
        types = self.task.dataset.graph.types
        return bool(types and types.vertex_times is not None and self._has_timed_edges)

    def _untimed(self, size: int) -> tuple[list[str], list[str]]:
        if self.task.edge_seeds:
            seeds = [*self._seeds(None), "leave_out_pairs=True"]
        else:
            seeds = self._seeds(self._mask if self._has_mask else None)
        return self._reverse_edges(), [f"batch_size={size}, shuffle=True", *seeds]

    def _model(self, config: Config, depth: int) -> list[str]:
        """Only our own GraphSAGE reads the stored means."""
        outputs = self.task.output_width(config.hidden)
        return [
            f"model = GraphSAGE(data.num_features, {config.hidden}, {depth}, {outputs})",
            "# Call it as model(batch), so that it gets the stored means and any weights.",
        ]

    def lines(self, spec: Spec, fanout: list[int], size: int, config: Config, has_means: bool) -> str | None:
        """None where PyG's loaders cannot run the sampler as it was measured."""
        family, links, is_timed = spec.family, self.task.edge_seeds, self.task.is_timed
        if family.is_users or family.has_layer_sizes or not family.takes_seeds:
            return None
        if self.task.dataset.asked_links is not None and links:  # They are no edges of `data`.
            return None
        if is_timed and (spec.options.get(INDEXED.name) or (self._has_times_on_both and not self._is_typed)):
            return None
        loader = "LinkNeighborLoader" if links else "NeighborLoader"
        before, (batches, *arguments) = self._timed(size) if is_timed else self._untimed(size)
        arguments += [f"neg_sampling_ratio={links.negatives}"] if links else []
        if has_means:
            arguments.append("stored_means=True")
            if self.task.dataset.features is None:
                before += [
                    "import torch",
                    f"data.x = torch.randn(data.num_nodes, {STAND_IN_WIDTH})  # It has no features.",
                ]
        is_uniform = spec.is_baseline or spec.iterations == 0
        between = ",\n    " if is_timed else ", "
        lines = [
            f"from labor_cli.pyg import {'GraphSAGE, ' * has_means}{loader}",
            *before,
            f"loader = {loader}(data, {fanout}, {batches},",
            "    " + between.join([*arguments, f'sampler="{spec.label}")']),
        ]
        if links:
            lines.append(
                "# PyG's negatives have two random ends, and labor's one, so these batches are a bit larger."
            )
        if is_timed:
            lines.append("# x has a row per distinct vertex. Encode it, and then take h[feature_index].")
        if has_means:
            lines += self._model(config, len(fanout))
        elif spec.weighted or not (is_uniform or family.takes_all_neighbours or family.takes_latest):
            lines.append("# Multiply each message by batch.sampling_weight, and aggregate by mean.")
        if config.standardise:
            lines.append(
                "# The runs gave each feature a mean of 0 and a standard deviation of 1. Do the same."
            )
        return "\n".join(lines)
