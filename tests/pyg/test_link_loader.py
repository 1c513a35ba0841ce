"""The loader for links against the whole graph, and what PyG documents of its own batches."""

import pytest

from labor_cli import InputError

torch = pytest.importorskip("torch")
pytest.importorskip("torch_geometric")

from torch_geometric.data import Data  # noqa: E402
from torch_geometric.nn import GraphSAGE  # noqa: E402
from torch_geometric.transforms import RandomLinkSplit  # noqa: E402

from labor_cli.pyg import LinkNeighborLoader  # noqa: E402

N = 120


@pytest.fixture
def data():
    torch.manual_seed(0)
    return Data(x=torch.randn(N, 4), edge_index=torch.randint(N, (2, 1500)))


@pytest.mark.parametrize("sampler", ["ns", "labor-0+fixed-fanout", "labor-1", "labor-opt", "pladies"])
def test_binary_negatives_follow_the_positives(data, sampler):
    loader = LinkNeighborLoader(
        data, [3, 2], neg_sampling_ratio=1.5, batch_size=400, shuffle=True, sampler=sampler
    )
    batches = list(loader)
    assert torch.cat([batch.input_id for batch in batches]).sort().values.tolist() == list(range(1500))
    for batch in batches:
        count = len(batch.input_id)
        assert batch.edge_label.tolist() == [1] * count + [0] * (count * 3 // 2)
        assert torch.equal(batch.n_id[batch.edge_label_index[:, :count]], data.edge_index[:, batch.input_id])
        assert torch.equal(batch.n_id[batch.edge_index], data.edge_index[:, batch.e_id])
        assert batch.num_sampled_nodes[0] == batch.edge_label_index.unique().numel()
        assert ("sampling_weight" in batch) == (sampler in ("labor-1", "labor-opt", "pladies"))


@pytest.mark.parametrize(("amount", "shape"), [(1, (50,)), (3, (50, 3))])
def test_triplets_name_each_end(data, amount, shape):
    only_seven = torch.eye(N)[7]
    negatives = {"mode": "triplet", "amount": amount, "dst_weight": only_seven}
    batch = next(
        iter(LinkNeighborLoader(data, [2], neg_sampling=negatives, batch_size=50, sampler="labor-1"))
    )
    assert torch.equal(
        batch.n_id[torch.stack([batch.src_index, batch.dst_pos_index])], data.edge_index[:, :50]
    )
    assert torch.equal(batch.n_id[batch.dst_neg_index], torch.full(shape, 7))
    assert len(batch.sampling_weight) == batch.num_edges


def test_with_every_neighbour_a_split_scores_as_on_the_whole_graph(data):
    _, val, _ = RandomLinkSplit()(data)
    model = GraphSAGE(4, 8, 2)
    whole = model(val.x, val.edge_index)[val.edge_label_index].prod(0).sum(1)
    for batch in LinkNeighborLoader(val, [-1, -1], val.edge_label_index, val.edge_label, batch_size=100):
        scores = model(batch.x, batch.edge_index)[batch.edge_label_index].prod(0).sum(1)
        torch.testing.assert_close(scores, whole[batch.input_id], atol=1e-5, rtol=1e-4)
        assert torch.equal(batch.edge_label, val.edge_label[batch.input_id])


@pytest.mark.parametrize("workers", [0, 1])
def test_it_follows_the_seed_and_draws_anew_each_epoch(data, workers):
    loader = LinkNeighborLoader(data, [2], neg_sampling="binary", batch_size=750, num_workers=workers)

    def epochs():
        torch.manual_seed(1)
        return [
            [(batch.e_id.tolist(), batch.edge_label_index.tolist()) for batch in loader] for _ in range(2)
        ]

    first, second = epochs()
    assert first != second
    assert epochs() == [first, second]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"edge_label_time": torch.zeros(1500)}, "edge_label_time and time_attr"),
        ({"edge_label_index": ("user", "rates", "film")}, "must name no edge type"),
        ({"edge_label_index": torch.tensor([[0], [N]])}, "edge_label_index: vertex id 120 is out of range"),
        ({"edge_label_index": torch.zeros(5, 2, dtype=torch.long)}, r"the shape \(2, edges\)"),
        ({"edge_label": torch.ones(3)}, "3 rows for 1,500 pairs"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(data, arguments, words):
    with pytest.raises(InputError, match=words):
        LinkNeighborLoader(data, [2], **arguments)


@pytest.mark.parametrize("name", ["ladies", "pladies"])
def test_the_ladies_pair_keeps_its_edges_when_a_batch_holds_most_of_the_graph(data, name):
    def edges(sampler):
        loader = LinkNeighborLoader(data, [10, 10], batch_size=256, neg_sampling_ratio=1.0, sampler=sampler)
        return next(iter(loader)).num_edges

    assert 0.8 < edges(name) / edges("labor-star") < 1.25


def test_a_graph_without_edges_gives_the_ends_of_the_pairs():
    (batch,) = LinkNeighborLoader(Data(x=torch.eye(5)), [3], torch.tensor([[0, 1], [4, 3]]), batch_size=2)
    assert batch.n_id[batch.edge_label_index].tolist() == [[0, 1], [4, 3]] and batch.edge_index.shape == (
        2,
        0,
    )
