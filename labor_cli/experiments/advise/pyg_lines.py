"""The lines that give a PyTorch Geometric script the advised sampler. They take its graph to be `data`."""

from labor_cli.data.formats.splits import FIRST_OF_SEVERAL
from labor_cli.sampling.families import BASELINE
from labor_cli.sampling.spec import Spec
from labor_cli.tasks.task import Task


def _seeds(task: Task) -> str:
    """The loader's argument that says what a batch starts from."""
    dataset, types = task.dataset, task.dataset.graph.types
    if task.edge_seeds:
        return f"neg_sampling_ratio={task.edge_seeds.negatives}, "
    name = list(types.vertex_types)[types.type_of(task.pool[:1])[0]] if types else None
    if dataset.train is None:
        return f"input_nodes={name!r}, " if name else ""
    store = f"data[{name!r}]" if name else "data"
    mask = f"{store}.train_mask"
    if FIRST_OF_SEVERAL in dataset.account.used.get("split", ""):  # It suits a script that has kept one, too.
        mask += f".reshape({store}.num_nodes, -1)[:, 0]"
    return f"input_nodes=({name!r}, {mask}), " if name else f"input_nodes={mask}, "


def pyg_lines(spec: Spec, fanout: list[int], batch_size: int, task: Task, undirected: bool) -> str | None:
    """None for a sampler that PyG's loaders cannot run as it was measured. `task` has the user's split."""
    family, types = spec.family, task.dataset.graph.types
    if family.is_users or family.has_layer_sizes or not family.takes_seeds:
        return None
    if types and (task.edge_seeds or types.clock):  # They depend on the script's names.
        return None
    loader = "LinkNeighborLoader" if task.edge_seeds else "NeighborLoader"
    lines = [f"from labor_cli.pyg import {loader}"]
    if undirected:
        arguments = "merge=False" if types else 'reduce="max"'
        lines += [
            "from torch_geometric.transforms import ToUndirected",
            f"data = ToUndirected({arguments})(data)",
        ]
    lines += [
        f"loader = {loader}(data, {fanout}, batch_size={batch_size}, shuffle=True,",
        f'    {_seeds(task)}sampler="{spec.label}")',
    ]
    if task.edge_seeds:
        lines.append(
            "# PyG's negatives have two random ends, and labor's one, so these batches are somewhat larger."
        )
    if spec.weighted or not (spec.method == BASELINE or spec.iterations == 0 or family.takes_all_neighbours):
        lines.append("# Multiply each message by batch.sampling_weight, and aggregate by mean.")
    return "\n".join(lines)
