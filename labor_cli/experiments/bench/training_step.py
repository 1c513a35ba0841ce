"""A whole sage training step, ours and DGL's, to be timed side by side.

Neither side samples ahead of its model, so that both are timed on the same work.
"""

from itertools import pairwise
from typing import Any

import torch
import torch.nn.functional as F

from labor_cli.data.dataset import Dataset
from labor_cli.devices import HOST, synchronise
from labor_cli.experiments.bench.side_by_side import Workload
from labor_cli.sampling.dgl import DglSampler, block_counts
from labor_cli.sampling.keys import Key
from labor_cli.sampling.loader import Batches, seeds_at
from labor_cli.tasks.task import Task
from labor_cli.training.config import Config
from labor_cli.training.features import VertexTable
from labor_cli.training.feed import Feed
from labor_cli.training.learner import Learner
from labor_cli.training.ranks import ALONE

STEPS_PER_ROUND = 4
CONFIG = Config(model="sage")


def our_step(backend: str, batches: Batches, task: Task, table: VertexTable) -> Workload:
    feed = Feed(task, table, batches, ALONE)
    learner = Learner(task, CONFIG, len(batches.sampler.sizes), batches.seed, table.device, ALONE)

    def run(number: int) -> list[int]:
        torch.set_num_threads(batches.most_threads)
        for at in range(number * STEPS_PER_ROUND, (number + 1) * STEPS_PER_ROUND):
            step = feed.step(at)
            learner.update(learner.forward(step, at))
        synchronise(table.device)
        outward = step.blocks[::-1]
        return [edges.num_vertices for edges in outward] + [len(edges.indices) for edges in outward]

    return Workload(backend, "", run, STEPS_PER_ROUND, None if table.device == HOST else str(table.device))


def dgl_step(sampler: DglSampler, dataset: Dataset, table: VertexTable, size: int, seed: int) -> Workload:
    assert dataset.labels is not None
    widths = [table.values.shape[1], *[CONFIG.hidden] * (len(sampler.sizes) - 1), dataset.num_classes]
    layers = torch.nn.ModuleList(sampler.dgl.nn.SAGEConv(a, b, "mean") for a, b in pairwise(widths))
    optimiser = torch.optim.Adam(layers.parameters(), CONFIG.learning_rate, fused=True)
    labels = torch.tensor(dataset.labels)

    def step(key: Key) -> list[Any]:
        seeds = seeds_at(dataset.seed_pool, size, key)
        blocks = sampler.sample_blocks(seeds, key)
        x = table.values.index_select(0, blocks[0].srcdata[sampler.dgl.NID])
        for layer, block in zip(layers, blocks, strict=True):
            x = layer(block, x, edge_weight=block.edata.get("edge_weights"))
            x = x if block is blocks[-1] else x.relu_()
        truth = labels[torch.from_numpy(seeds)]
        if dataset.multilabel:
            loss = F.binary_cross_entropy_with_logits(x, truth.float())
        else:
            loss = F.cross_entropy(x, truth.long(), ignore_index=-1)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        return blocks

    def run(number: int) -> list[int]:
        torch.set_num_threads(sampler.threads)
        for at in range(number * STEPS_PER_ROUND, (number + 1) * STEPS_PER_ROUND):
            blocks = step(Key(seed, at))
        return block_counts(blocks)

    return Workload("dgl", sampler.configuration, run, STEPS_PER_ROUND)
