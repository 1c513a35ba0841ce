"""Random graphs in PyG's form, and the two small ones that the cases are stated on."""

import numpy as np
import torch
from torch_geometric.data import Data, HeteroData

BUYS, TAGS = ("user", "buys", "item"), ("tag", "marks", "item")
LATEST = 12
SAMPLERS = ["ns", "labor-0", "labor-0+fixed-fanout", "labor-1", "labor-star", "labor-opt", "labor-1+weighted"]


def timed():
    edges = torch.tensor([[1, 2, 3, 4, 5], [0, 0, 0, 2, 2]])
    return Data(edge_index=edges, edge_time=torch.tensor([30, 10, 20, 25, 15]), num_nodes=6)


def shop():
    data = HeteroData()
    data["user"].num_nodes, data["item"].num_nodes, data["tag"].num_nodes = 3, 4, 2
    data[BUYS].edge_index = torch.tensor([[0, 0, 1, 2], [0, 1, 1, 3]])
    data[TAGS].edge_index = torch.tensor([[1], [3]])
    return data


def store(data, kind):
    return data if kind is None else data[kind]


def ends(edge_type):
    return (None, None) if edge_type is None else (edge_type[0], edge_type[2])


def types_of(data):
    return data.metadata() if isinstance(data, HeteroData) else ([None], [None])


def random_graph(rng, typed, times=None):
    """With repeats, loops, ties, empty relations and untimed types. `times` is "node" or "edge"."""
    data = HeteroData() if typed else Data()
    names = list("abc")[: rng.integers(1, 4)] if typed else [None]
    for name in names:
        count = int(rng.integers(3, 25))
        store(data, name).x = torch.from_numpy(rng.normal(size=(count, 2)))
        if times == "node" and (name == names[0] or rng.random() < 0.7):
            store(data, name).time = torch.from_numpy(rng.integers(LATEST, size=count))
    for number in range(rng.integers(1, 6) if typed else 1):
        source, target = (names[rng.integers(len(names))] for _ in range(2))
        edge_type = (source, f"r{number}", names[0] if number == 0 else target) if typed else None
        count = 0 if number and rng.random() < 0.1 else int(rng.integers(30, 90))
        pairs = [rng.integers(store(data, end).num_nodes, size=count) for end in ends(edge_type)]
        own = store(data, edge_type)
        own.edge_index = torch.from_numpy(np.stack(pairs))
        own.edge_attr = torch.from_numpy(rng.normal(size=(count, 2)))
        own.edge_weight = torch.from_numpy(rng.lognormal(size=count)).float()
        if times == "edge" and (number == 0 or rng.random() < 0.7):
            own.time = torch.from_numpy(rng.integers(LATEST, size=count))
    return data


def edges_in(batch, edge_type=None):
    """As sorted pairs of ids in the graph."""
    sources, targets = (store(batch, end).n_id for end in ends(edge_type))
    local = store(batch, edge_type).edge_index
    return sorted(zip(sources[local[0]].tolist(), targets[local[1]].tolist(), strict=True))


def roots(batch):
    """By type, a number for each vertex of a disjoint batch that says which seed's subgraph it is in."""
    names, edge_types = types_of(batch)
    found = {name: torch.full((len(store(batch, name).n_id),), -1) for name in names}
    for number, name in enumerate(names):
        seeds = store(batch, name).num_sampled_nodes[0]
        found[name][:seeds] = 10_000 * number + torch.arange(seeds)
    for edge_type in edge_types * len(store(batch, names[0]).num_sampled_nodes):
        (source, target), (sources, targets) = ends(edge_type), store(batch, edge_type).edge_index
        known = found[target][targets] >= 0
        found[source][sources[known]] = found[target][targets[known]]
    return found
