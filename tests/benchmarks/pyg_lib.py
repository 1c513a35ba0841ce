"""Our loaders beside PyG's own, on pyg-lib: the time to sample, or what a typed GraphSAGE scores.

bash .ci/real_pyg python -m tests.benchmarks.pyg_lib speed
bash .ci/real_pyg python -m tests.benchmarks.pyg_lib timed
bash .ci/real_pyg python -m tests.benchmarks.pyg_lib imdb FOLDER
bash .ci/real_pyg python -m tests.benchmarks.pyg_lib movielens FOLDER
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import torch
import torch.nn.functional as F
from pyarrow import csv
from scipy.stats import mannwhitneyu
from torch_geometric import loader as theirs
from torch_geometric.data import Data, HeteroData
from torch_geometric.nn import GraphSAGE, to_hetero
from torch_geometric.transforms import ToUndirected

from labor_cli import pyg as ours

ROUNDS, BATCH, SEEDS = 15, 1000, range(5)
COUNTS = {"user": 400_000, "item": 200_000, "tag": 20_000}
EDGES = {
    ("user", "buys", "item"): 8_000_000,
    ("user", "follows", "user"): 4_000_000,
    ("tag", "marks", "item"): 1_000_000,
}
RATES = ("user", "rates", "movie")


def generated_shop():
    """With the reverse edges, there are 26 million. A few vertices of each type are far more popular."""
    rng, data = np.random.default_rng(0), HeteroData()
    popularity = {name: rng.lognormal(0, 1, count) for name, count in COUNTS.items()}
    for name, count in COUNTS.items():
        data[name].num_nodes = count
    for (source, name, target), count in EDGES.items():
        ends = [
            rng.choice(COUNTS[end], count, p=popularity[end] / popularity[end].sum())
            for end in (source, target)
        ]
        pairs, times = torch.from_numpy(np.stack(ends)), torch.randint(10**9, (count,))
        data[source, name, target].update({"edge_index": pairs, "time": times})
        data[target, f"rev_{name}", source].update({"edge_index": pairs.flip(0), "time": times})
    return data


def race(title, data, fanouts, seeds, ours_too=({},), **options):
    """Sampling alone, up to the ids of the edges, which PyG looks up later than we do."""
    loaders = [theirs.NeighborLoader(data, fanouts, seeds, **options)]
    loaders += [ours.NeighborLoader(data, fanouts, seeds, **options, **more) for more in ours_too]
    seconds, vertices = np.zeros((2, ROUNDS + 2, len(loaders)))
    for number in range(ROUNDS + 2):
        index = torch.randperm(COUNTS["user"])[:BATCH]
        for at in range(len(loaders))[:: 1 if number % 2 else -1]:
            sampler, given, began = (
                loaders[at].node_sampler,
                loaders[at].input_data[index],
                time.perf_counter(),
            )
            out = sampler.sample_from_nodes(given)
            is_typed, order = isinstance(out.node, dict), sampler.edge_permutation
            if order is not None:
                out.edge = (
                    {name: order[name][ids] for name, ids in out.edge.items()}
                    if is_typed
                    else order[out.edge]
                )
            seconds[number, at] = time.perf_counter() - began
            vertices[number, at] = sum(map(len, out.node.values())) if is_typed else len(out.node)
    print(
        f"{title}: pyg-lib {1000 * np.median(seconds[2:, 0]):.1f} ms, {vertices[:, 0].mean():,.0f} vertices"
    )
    for at, more in enumerate(ours_too, 1):
        ratios = seconds[2:, 0] / seconds[2:, at]
        print(
            f"  {loaders[at].method} {more}: {1000 * np.median(seconds[2:, at]):.1f} ms, "
            f"{np.median(ratios):.1f} times as fast ({ratios.min():.1f}-{ratios.max():.1f}), "
            f"{vertices[:, at].mean():,.0f} vertices",
            flush=True,
        )


def speed():
    data, both = generated_shop(), ({"sampler": "ns"}, {})
    now = torch.randint(5, 10, (COUNTS["user"],)) * 10**8  # Five days on which to predict, as it were.
    race("typed", data, [10, 10], "user", both)
    race("typed, three hops", data, [10, 5, 5], "user", both)
    race("typed and disjoint", data, [10, 10], "user", disjoint=True)
    in_time = {"input_time": now, "time_attr": "time"}
    race("typed, in time", data, [10, 10], "user", ({}, {"share_by_time": True}), **in_time)
    race("typed, the latest", data, [10, 10], "user", temporal_strategy="last", **in_time)
    merged = data.to_homogeneous(add_node_type=False, add_edge_type=False)
    plain = Data(edge_index=merged.edge_index, edge_time=merged.time, num_nodes=merged.num_nodes)
    users = torch.arange(COUNTS["user"])
    race("untyped", plain, [10, 10, 10], users, both)
    race("untyped, in time", plain, [10, 10], users, input_time=now, time_attr="edge_time")


def generated_ratings(users, movies, spread, width):
    """Ten million different pairs, in both directions. Popularity is log-normal, with that `spread`."""
    rng, data, count = np.random.default_rng(0), HeteroData(), 10_000_000
    popularity = [rng.lognormal(0, spread, size) for size in (users, movies)]
    raters, rated = (rng.choice(len(each), 2 * count, p=each / each.sum()) for each in popularity)
    once = np.sort(np.unique(raters * movies + rated, return_index=True)[1])[:count]
    pairs = torch.from_numpy(np.stack([raters[once], rated[once]]))
    data["user"].x, data["movie"].x = torch.randn(users, width), torch.randn(movies, width)
    times = torch.randint(10**9, (count,))
    data[RATES].update({"edge_index": pairs, "time": times})
    data["movie", "rev_rates", "user"].update({"edge_index": pairs.flip(0), "time": times})
    return data


def timed(pairs=512):
    """Whole batches of timed pairs, with their features."""
    variants = [{}, {"distinct_features": True, "sampler": "ns"}, {"distinct_features": True}]
    graphs = (160_000, 60_000, 1.25), (70_000, 10_000, 1.5)
    for (users, movies, spread), width in product(graphs, (128, 256, 512)):
        data = generated_ratings(users, movies, spread, width)
        options = {"edge_label_time": data[RATES].time - 1, "time_attr": "time", "batch_size": pairs}
        loaders = [
            module.LinkNeighborLoader(data, [10, 10], RATES, **options, **more)
            for module, more in [(theirs, {}), *((ours, each) for each in variants)]
        ]
        seconds, rows = np.zeros((2, 4 * ROUNDS + 2, len(loaders)))
        for number in range(len(seconds)):
            index = torch.randint(data[RATES].num_edges, (pairs,)).tolist()
            for at in np.roll(range(len(loaders)), number):
                began, batch = time.perf_counter(), loaders[at](index)
                seconds[number, at] = time.perf_counter() - began
                rows[number, at] = sum(map(len, batch.x_dict.values()))
        print(f"{users:,} users and {movies:,} movies, {width} features")
        for at, name in enumerate(["PyG", *variants]):
            low, ratio, high = np.quantile(seconds[2:, 0] / seconds[2:, at], [0.1, 0.5, 0.9])
            print(
                f"  {name}: {1000 * np.median(seconds[2:, at]):.1f} ms, {ratio:.1f} times as fast "
                f"({low:.1f}-{high:.1f}), {rows[:, at].mean():,.0f} rows of features",
                flush=True,
            )


def imdb(folder):
    """Test accuracy on the genres of movies, after 10 epochs on a random half of those that have one."""
    data, first = HeteroData(), {}
    for name, files in {"movie": "movies_*", "director": "directors*", "actor": "actors*"}.items():
        tables = [pq.read_table(file) for file in sorted(folder.glob(f"imdb_{files}"))]
        table = pa.concat_tables(tables, promote_options="default").sort_by("nodeId")
        first[name], data[name].x = (
            table["nodeId"][0].as_py(),
            torch.tensor(table["plot_keywords"].to_pylist()),
        )
        if name == "movie":
            data[name].y = torch.tensor(table["genre"].fill_null(-1).to_pylist()).long()
    for name, relation in ("director", "directed_in"), ("actor", "acted_in"):
        table = pq.read_table(folder / f"imdb_{relation}.parquet.gzip")
        ends = (
            table["sourceNodeId"].to_numpy() - first[name],
            table["targetNodeId"].to_numpy() - first["movie"],
        )
        data[name, relation, "movie"].edge_index = torch.from_numpy(np.stack(ends))
    data, labelled = ToUndirected()(data), (data["movie"].y >= 0).nonzero()[:, 0]
    train, test = labelled[np.random.default_rng(0).permutation(len(labelled))].chunk(2)

    def run(module, **named):
        loader = module.NeighborLoader(data, [5, 5], ("movie", train), batch_size=256, shuffle=True, **named)
        model = to_hetero(GraphSAGE(data["movie"].x.size(1), 32, 2, 3), data.metadata())
        optimiser, vertices = torch.optim.Adam(model.parameters(), 0.005), []
        for batch in (batch for _ in range(10) for batch in loader):
            size = batch["movie"].batch_size
            optimiser.zero_grad()
            F.cross_entropy(
                model(batch.x_dict, batch.edge_index_dict)["movie"][:size], batch["movie"].y[:size]
            ).backward()
            optimiser.step()
            vertices += [batch.num_nodes] * (size == 256)
        guessed = model(data.x_dict, data.edge_index_dict)["movie"].argmax(1)
        return (guessed == data["movie"].y)[test].float().mean().item(), np.mean(vertices)

    report(run, [(theirs, {}), (ours, {"sampler": "ns"}), (ours, {})])


def movielens(folder):
    """Test ROC-AUC on the last fifth of the ratings, after 100 steps on the rest.

    A pair sees the ratings up to the day before its own.
    """
    table, data = csv.read_csv(folder / "ratings.csv").sort_by("timestamp"), HeteroData()
    ends = [np.unique(table[name].to_numpy(), return_inverse=True)[1] for name in ("userId", "movieId")]
    for name, ids in zip(("user", "movie"), ends, strict=True):
        data[name].num_nodes = int(ids.max()) + 1
    pairs, days = torch.from_numpy(np.stack(ends)), torch.tensor(table["timestamp"].to_numpy() // 86_400)
    data[RATES].update({"edge_index": pairs, "time": days})
    data, cut = ToUndirected()(data), 4 * len(days) // 5

    def batches(module, part, **named):
        options = {"neg_sampling": "triplet", "time_attr": "time", "batch_size": 256, "shuffle": True}
        loader = module.LinkNeighborLoader(
            data, [5, 5], (RATES, pairs[:, part]), None, days[part] - 1, **options, **named
        )
        return iter(loader)

    def run(module, **named):
        tables = torch.nn.ModuleDict(
            {name: torch.nn.Embedding(data[name].num_nodes, 32) for name in data.node_types}
        )
        model, vertices = to_hetero(GraphSAGE(32, 32, 2), data.metadata()), []
        optimiser = torch.optim.Adam([*model.parameters(), *tables.parameters()], 0.01)

        def scores(batch):
            out = model({name: tables[name](batch[name].n_id) for name in tables}, batch.edge_index_dict)
            user, movie = out["user"][batch["user"].src_index], batch["movie"]
            return [(user * out["movie"][ids]).sum(1) for ids in (movie.dst_pos_index, movie.dst_neg_index)]

        for _, batch in zip(range(100), batches(module, slice(cut), **named), strict=False):
            real, corrupted = scores(batch)
            optimiser.zero_grad()
            F.softplus(corrupted - real).mean().backward()
            optimiser.step()
            vertices.append(batch.num_nodes)
        with torch.no_grad():
            real, corrupted = map(
                torch.cat, zip(*map(scores, batches(module, slice(cut, None), **named)), strict=True)
            )
        return mannwhitneyu(real, corrupted).statistic / len(real) ** 2, np.mean(vertices)

    shared = {"share_by_time": True}
    report(run, [(theirs, {}), (ours, {}), (ours, shared | {"sampler": "ns"}), (ours, shared)])


def report(run, rivals):
    for module, named in rivals:
        found = []
        for seed in SEEDS:
            torch.manual_seed(seed)
            found.append(run(module, **named))
        scores, vertices = np.transpose(found)
        print(
            f"{module.__name__} {named}: {scores.mean():.3f}, deviation {scores.std(ddof=1):.3f}, "
            f"{vertices.mean():,.0f} vertices",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    {"speed": speed, "timed": timed, "imdb": imdb, "movielens": movielens}[sys.argv[1]](
        *map(Path, sys.argv[2:])
    )
