"""The lines that put a candidate into a PyTorch Geometric script."""

from labor_cli.experiments.advise.candidate import Candidate
from labor_cli.tasks.task import Task


def pyg_lines(candidate: Candidate, fanout: list[int], task: Task) -> str | None:
    """None for a sampler that PyG's loaders cannot run as it was measured."""
    spec, links = candidate.contender.spec, task.edge_seeds
    if spec.family.is_users or spec.family.has_layer_sizes or not spec.family.takes_seeds:
        return None
    loader = "LinkNeighborLoader" if links else "NeighborLoader"
    seeds = "" if task.dataset.train is None else "input_nodes=data.train_mask, "
    if links:
        seeds = f"neg_sampling_ratio={links.negatives}, "
    lines = [
        f"from labor_cli.pyg import {loader}",
        f"loader = {loader}(data, {fanout}, batch_size={candidate.batch_size}, shuffle=True,",
        f'    {seeds}sampler="{spec.label}")',
    ]
    if spec.weighted or not (candidate.is_baseline or spec.iterations == 0):
        lines.append("# Multiply each message by batch.sampling_weight, and aggregate by mean.")
    return "\n".join(lines)
