"""`to_pyg_data`, held against the tables that a dataset was read from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from labor_cli import Dataset, Graph, InputError, load_dataset, to_pyg_data
from tests import shop

torch = pytest.importorskip("torch")
pyg = pytest.importorskip("torch_geometric")
pytestmark = pytest.mark.usefixtures("own_entries")

MASKS = ("train_mask", "val_mask", "test_mask")
RING = Graph.from_edges(np.arange(6), (np.arange(6) + 1) % 6)
VIEWS = """
[shop.tables.views]
file = "views.csv"
rows = "edges"
foreign_keys = { customer_id = "customers", product_id = "products" }
time = "seen"
"""


@pytest.fixture(params=["labor's", "PyG's"])
def loaders(request):
    if request.param == "PyG's":
        pytest.importorskip("pyg_lib", reason="PyG's own sampler is not installed; run: bash .ci/real_pyg")
        return pyg.loader
    return pytest.importorskip("labor_cli.pyg")


def names_of(dataset, vertex_type):
    return np.array([str(each) for each in dataset.source_ids[dataset.graph.types.vertices_of(vertex_type)]])


def named_edges(dataset, data, source, target):
    """Those of the one relation between two types, with their ends as the tables name them."""
    (key,) = (each for each in data.edge_types if (each[0], each[2]) == (source, target))
    sources, targets = data[key].edge_index.numpy()
    return sorted(zip(names_of(dataset, source)[sources], names_of(dataset, target)[targets], strict=True))


def ticks(dataset, dates):
    return pd.to_datetime(dates).dt.as_unit("s").astype("int64").to_numpy() * dataset.graph.types.clock.ticks


def in_order_of(dataset, orders):
    return orders.set_index(orders.order_id.astype(str)).loc[names_of(dataset, "orders")]


def shop_with_views():
    """Customers join at times, some after their first order, and view products in a table of edges."""
    frames, rng = shop.tables(), np.random.default_rng(1)
    frames["customers"]["joined"] = pd.Timestamp(shop.START) + pd.to_timedelta([50] * 3 + [-1] * 57, "D")
    frames["views"] = frames["orders"][["customer_id", "product_id"]].assign(
        seen=rng.permutation(frames["orders"].placed)
    )
    shop.write(frames)
    entry = shop.ENTRY.format(val=shop.VAL, test=shop.TEST, orders=shop.AS_VERTICES + VIEWS)
    shop.declare(entry.replace('features = ["age"]', 'features = ["age"]\ntime = "joined"'))
    return load_dataset("shop")


def test_a_shop_has_what_its_tables_say():
    frames = shop.tables()
    frames["orders"] = frames["orders"].sample(frac=1, random_state=0)
    data = to_pyg_data(dataset := load_dataset(shop.write(frames)))
    assert data.validate() and len(data.edge_types) == 4 and "edge_time" not in data
    orders, own = in_order_of(dataset, frames["orders"]), data["orders"]
    for table, column in (("customers", "customer_id"), ("products", "product_id")):
        pairs = list(zip(orders.index, orders[column].astype(str), strict=True))
        assert named_edges(dataset, data, "orders", table) == sorted(pairs)
        assert named_edges(dataset, data, table, "orders") == sorted(pair[::-1] for pair in pairs)
        assert set(data[table].keys()) == {"x", "num_nodes"}
    assert own.y.dtype == torch.int64 and own.y.tolist() == orders.returned.tolist()
    assert own.time.tolist() == ticks(dataset, orders.placed).tolist()
    part = (orders.placed >= shop.VAL).astype(int) + (orders.placed >= shop.TEST)
    assert [own[mask].tolist() for mask in MASKS] == [(part == each).tolist() for each in range(3)]
    price = frames["products"].set_index("product_id").price[names_of(dataset, "products").astype(int)]
    np.testing.assert_allclose(
        data["products"].x[:, 0], (price - price.mean()) / price.std(ddof=0), atol=1e-5
    )


def test_amounts_come_as_they_were_written():
    dataset = load_dataset(shop.write(orders='target = "total"'))
    orders = to_pyg_data(dataset)["orders"]
    assert orders.y.dtype == torch.float32 and "x" not in orders and orders.num_nodes == 1200
    np.testing.assert_allclose(orders.y, in_order_of(dataset, shop.tables()["orders"]).total, rtol=1e-6)


def test_an_order_sees_its_customer_and_product_and_no_later_order(loaders):
    data = to_pyg_data(dataset := load_dataset(shop.write()))
    table, seeds = in_order_of(dataset, shop.tables()["orders"]), data["orders"].val_mask
    (batch,) = loaders.NeighborLoader(data, [-1, -1], ("orders", seeds), time_attr="time", batch_size=1000)
    assert batch["customers"].num_nodes == batch["products"].num_nodes == seeds.sum()
    for number, (_, seed) in enumerate(table[seeds.numpy()].iterrows()):
        is_near = (table.customer_id == seed.customer_id) | (table.product_id == seed.product_id)
        seen = batch["orders"].n_id[batch["orders"].batch == number].tolist()
        assert sorted(seen) == np.flatnonzero(is_near & (table.placed <= seed.placed)).tolist()


def test_with_times_on_vertices_and_on_edges_neither_shows_early(loaders):
    data = to_pyg_data(dataset := shop_with_views())
    seeds = torch.arange(0, 1200, 20)
    now = data["orders"].time[seeds]
    (batch,) = loaders.NeighborLoader(
        data, [-1] * 3, ("orders", seeds), now - 1, time_attr="edge_time", batch_size=len(seeds)
    )
    for name in ("orders", "customers"):
        assert (batch[name].time <= now[batch[name].batch]).all()
    orders = batch["customers", "orders"].edge_index[1]
    has_joined = data["customers"].time[data["customers", "orders"].edge_index[0][seeds]] <= now
    assert (orders < len(seeds)).sum() == has_joined.sum() < len(seeds)
    views = pd.read_csv("shop/views.csv").astype({"product_id": str})
    first_seen = (
        views.assign(seen=ticks(dataset, views.seen)).groupby(["customer_id", "product_id"]).seen.min()
    )
    customers, products = batch["customers", "products"].edge_index
    pairs = zip(
        names_of(dataset, "customers")[batch["customers"].n_id[customers]],
        names_of(dataset, "products")[batch["products"].n_id[products]],
        strict=True,
    )
    assert len(products) > 100
    assert (first_seen[list(pairs)].to_numpy() < now[batch["products"].batch[products]].numpy()).all()
    with pytest.raises(ValueError, match="both"):  # The vertices' times alone would show later views.
        loaders.NeighborLoader(data, [-1], ("orders", seeds), time_attr="time")


def test_a_typed_model_learns_from_the_shop(loaders):
    torch.manual_seed(0)
    data = to_pyg_data(load_dataset(shop.write()))
    model = pyg.nn.to_hetero(pyg.nn.GraphSAGE(-1, 16, num_layers=2, out_channels=2), data.metadata())
    optimizer = torch.optim.Adam(model.parameters(), lr=0.02)

    def outputs(mask, size):
        for batch in loaders.NeighborLoader(
            data, [5, 5], ("orders", mask), time_attr="time", batch_size=size
        ):
            count = batch["orders"].batch_size
            yield model(batch.x_dict, batch.edge_index_dict)["orders"][:count], batch["orders"].y[:count]

    for out, y in outputs(data["orders"].train_mask, 30):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(out, y).backward()
        optimizer.step()
    ((out, y),) = outputs(data["orders"].test_mask, 1000)
    assert (out.argmax(1) == y).float().mean() > 0.85  # The product's price decides.


@pytest.fixture
def messages():
    rng = np.random.default_rng(0)
    ends = rng.integers(30, size=400)
    table = pd.DataFrame({"a": ends, "b": (ends + rng.integers(1, 30, 400)) % 30}).map("u{}".format)
    table = table.assign(weight=rng.integers(1, 9, 400), step=rng.permutation(400))
    table.to_csv("messages.csv", index=False)
    return table


@pytest.mark.parametrize("undirected", [False, True])
def test_a_timed_edge_list_is_a_plain_data(undirected, messages):
    dataset = load_dataset("messages.csv", undirected=undirected, time_column="step")
    data, rows = to_pyg_data(dataset), list(messages.itertuples(index=False, name=None))
    assert type(data) is pyg.data.Data and data.validate() and "time" not in data
    ends = dataset.source_ids[data.edge_index.numpy()]
    found = zip(*ends, data.edge_weight.tolist(), data.edge_time.tolist(), strict=True)
    assert sorted(found) == sorted(rows + [(b, a, *rest) for a, b, *rest in rows] * undirected)


def test_a_link_sees_only_earlier_ones(messages, loaders):
    data = to_pyg_data(load_dataset("messages.csv", undirected=True, time_column="step"))
    (batch,) = loaders.LinkNeighborLoader(
        data, [-1, -1], edge_label_time=data.edge_time - 1, time_attr="edge_time", batch_size=800
    )
    assert batch.num_edges and (batch.edge_time < data.edge_time[batch.batch[batch.edge_index[1]]]).all()


def test_one_type_with_times_on_vertices_and_on_edges_shows_neither_early(loaders):
    rng = torch.Generator().manual_seed(0)
    edges, times = torch.randint(30, (2, 400), generator=rng), torch.randint(60, (400,), generator=rng)
    given = pyg.data.Data(edge_index=edges, time=torch.arange(30) * 2, edge_time=times, num_nodes=30)
    with pytest.warns(UserWarning, match='are in node_time. Give a loader time_attr="edge_seen_from"'):
        data = to_pyg_data(load_dataset(given, time_column="time,edge_time"))
    assert type(data) is pyg.data.Data and data.node_time.equal(given.time)
    with pytest.raises((InputError, KeyError), match="time"):
        loaders.NeighborLoader(data, [-1], time_attr="time")
    (batch,) = loaders.NeighborLoader(
        data, [-1, -1], input_time=data.node_time + 9, time_attr="edge_time", batch_size=30
    )
    now = data.node_time[batch.batch] + 10
    assert batch.num_edges and (batch.edge_time < now[batch.edge_index[1]]).all()
    assert (batch.node_time < now).all()


def test_one_type_with_times_on_its_vertices_alone_has_them_in_time():
    given = pyg.data.Data(edge_index=torch.tensor([[0, 1, 2], [1, 2, 3]]), time=torch.arange(5), num_nodes=5)
    data = to_pyg_data(load_dataset(given, time_column="time"))
    assert data.time.equal(given.time) and "edge_time" not in data and "node_time" not in data


def timed_hetero_data():
    given = shop.hetero_data(timed=True, weighted=True)
    given["item"].time = torch.arange(shop.COUNTS["item"]) - 100  # Before any edge.
    given["tag"].time = torch.zeros(shop.COUNTS["tag"], dtype=torch.long) - 200
    return given


def same_again(data):
    again = to_pyg_data(load_dataset(data))
    assert type(again) is type(data) and len(again.stores) == len(data.stores)
    for one in data.stores:
        other = again[one._key] if one._key else again.stores[0]
        assert set(one.keys()) == set(other.keys())
        assert all(np.array_equal(one[name], other[name]) for name in one.keys()), one._key  # noqa: SIM118


def test_a_round_trip_changes_nothing(toy):
    assert set(to_pyg_data(toy).keys()) >= {"x", "y", "edge_index", *MASKS}
    for dataset in (
        toy,
        load_dataset(shop.write()),
        load_dataset(timed_hetero_data()),
    ):
        same_again(to_pyg_data(dataset))


def test_a_heterodata_comes_back_with_its_own_edges():
    given = timed_hetero_data()
    data = to_pyg_data(load_dataset(given))

    def rows(edges, time):
        weights = edges.get("edge_weight", torch.ones(edges.num_edges))
        columns = [*edges.edge_index, weights, *([edges[time]] if time in edges else [])]
        return sorted(zip(*(each.tolist() for each in columns), strict=True))

    assert data.metadata() == given.metadata() and data["tag"].num_nodes == shop.COUNTS["tag"]
    has = given["has"]  # Its edges come into view with their sources.
    has.time = given["item"].time[has.edge_index[0]]
    assert all(rows(data[key], "edge_time") == rows(given[key], "time") for key in given.edge_types)
    assert data["item"].y.equal(given["item"].y) and data["user"].x.equal(given["user"].x)


def test_the_tensors_are_the_callers_own(toy):
    before = to_pyg_data(toy)
    for _, values in to_pyg_data(toy):
        if torch.is_tensor(values):
            values.zero_()
    assert all(np.array_equal(values, to_pyg_data(toy)[name]) for name, values in before)
    assert before.x.any()


def test_a_bare_graph_has_only_its_edges():
    data = to_pyg_data(Dataset("bare", Graph.from_edges([0], [1], 5)))
    assert set(data.keys()) == {"edge_index", "num_nodes"} and data.num_nodes == 5
    assert data.edge_index.dtype == torch.int64 and data.edge_index.tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("truth", "dtype"),
    [
        ({"labels": [0, -1, 1, 1, 0, 1]}, torch.int64),
        ({"targets": [0.5, np.nan, 1, 2, 3, 4]}, torch.float32),
        ({"labels": np.tri(6, 3, dtype=np.uint8), "unlabelled": [1]}, torch.float32),
    ],
)
def test_no_mask_marks_a_vertex_without_a_label(truth, dtype):
    data = to_pyg_data(Dataset("ring", RING, train=[0, 1, 2], val=[3], **truth))
    assert data.y.dtype == dtype and data.train_mask.nonzero().ravel().tolist() == [0, 2]
    np.testing.assert_array_equal(data.y, next(iter(truth.values())))
    assert "val_mask" in data and "test_mask" not in data


def test_the_task_chooses_between_classes_and_amounts():
    stars = Dataset("ring", RING, labels=[0, 1, 2, 2, 1, -1])
    stars.account.class_names = ["1", "3", "5"]
    np.testing.assert_array_equal(to_pyg_data(stars, "regression").y, [1, 3, 5, 5, 3, np.nan])
    both = replace(stars, targets=[1, 3, 5, 5, 3, np.nan])
    assert to_pyg_data(both).y[2] == 5 and to_pyg_data(both, "classification").y[2] == 2
    with pytest.raises(InputError, match="are amounts"):
        to_pyg_data(replace(both, labels=None), "classification")
    stars.account.no_class = "-1"
    with pytest.raises(InputError, match="unlabelled='none'"):
        to_pyg_data(stars, "regression")
    stars.account.no_class, stars.account.class_names = "", ["a", "b", "c"]
    with pytest.raises(InputError, match="are names"):
        to_pyg_data(stars, "regression")
    with pytest.raises(InputError, match="Did you mean 'regression'"):
        to_pyg_data(stars, "regress")
    with pytest.raises(InputError, match="what load_dataset returns"):
        to_pyg_data("demo")


def test_a_target_that_a_feature_gives_away_is_left_out():
    rng = np.random.default_rng(0)
    y = rng.integers(3, size=300)
    x = np.column_stack([rng.normal(size=300), y])
    np.savez("leaky.npz", edge_index=rng.integers(300, size=(2, 2000)), x=x, y=y)
    with pytest.warns(UserWarning, match="cannot be used"):
        dataset = load_dataset("leaky.npz")
    with pytest.warns(UserWarning, match="leaves out the labels of leaky: the feature"):
        assert "y" not in to_pyg_data(dataset)


@pytest.mark.parametrize(
    ("part", "gone"),
    [
        ("features", {"x"}),
        ("labels", {"y"}),
        ("weights", {"edge_weight"}),
        ("times", {"time", "edge_time"}),
        ("split", set(MASKS)),
    ],
)
def test_any_refused_part_is_left_out_with_its_cause(part, gone):
    dataset = load_dataset(timed_hetero_data())
    whole = set(to_pyg_data(dataset).keys())
    dataset.account.refuse(part, "it is in doubt.")
    with pytest.warns(UserWarning, match=f"the {part} of .*: it is in doubt"):
        assert whole - set(to_pyg_data(dataset).keys()) == gone
