"""Cluster-GCN (arXiv:1905.07953): a batch is the subgraph that a few clusters induce, in every layer."""

import math
from functools import partial

import numpy as np

from labor_cli import progress
from labor_cli.data.store.derived import derive
from labor_cli.errors import InputError, require
from labor_cli.graph import Array, Graph, MiniBatch, offsets, spans
from labor_cli.sampling.families import PARTS
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.shuffle import shuffled
from labor_cli.sampling.native.subgraphs import SubgraphSampler, induced
from labor_cli.sampling.request import Request

USUAL_CLUSTER = 100
"""The vertices of a cluster, unless their number is given."""


def metis_clusters(graph: Graph, parts: int) -> Array:
    """Each vertex's cluster. METIS takes an undirected graph with no loops or repeated edges."""
    require("pymetis", "metis", "cluster-gcn")
    import pymetis
    from scipy.sparse import csr_array

    n = graph.num_vertices
    with progress.task(f"cutting the graph into {parts:,} clusters"):
        targets = np.repeat(np.arange(n, dtype=np.int32), graph.degrees())
        edges = csr_array((graph.indices != targets, graph.indices.copy(), graph.indptr.copy()), shape=(n, n))
        edges = edges + edges.T
        edges.sum_duplicates()
        edges.eliminate_zeros()
        kind = pymetis.zero_copy_dtype()
        adjacency = pymetis.CSRAdjacency(edges.indptr.astype(kind), edges.indices.astype(kind))
        found = pymetis.part_graph(parts, adjacency, options=pymetis.Options(seed=0))
    return np.asarray(found.vertex_part, np.int32)


class ClusterSampler(SubgraphSampler):
    """An epoch takes every cluster once, in a random order. A batch has `size` vertices on average."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        n = self.graph.num_vertices
        parts = self.spec.value(PARTS) or math.ceil(n / USUAL_CLUSTER)
        if parts > n:
            raise InputError(f"cluster-gcn cannot cut {n:,} vertices into {parts:,} parts.")
        work_out = partial(metis_clusters, parts=parts)
        cluster_of = derive(self.graph, f"metis-{parts}", work_out, always_keep=True).values
        sizes = np.bincount(cluster_of)
        self._sizes = sizes[sizes > 0]  # METIS may leave a part empty.
        self._starts = offsets(self._sizes)
        self._members = np.argsort(cluster_of, kind="stable").astype(np.int32)
        self._clusters = np.arange(len(self._sizes), dtype=np.int32)
        self._is_training = np.zeros(n, bool)
        self._is_training[request.dataset.seed_pool] = True

    def clusters(self, size: int, key: Key) -> Array:
        """The step's stretch of the endless series of epochs. Where `size` is 2.5 clusters, it has 2 or 3."""
        count = len(self._clusters)
        per_batch = max(1, size * count / self.graph.num_vertices)
        if per_batch >= count:
            return self._clusters
        first, last = (math.floor(step * per_batch) for step in (key.step, key.step + 1))
        epoch, start = divmod(first, count)
        wanted = last - first
        ours = shuffled(self._clusters, Key(key.seed, epoch), start, min(wanted, count - start))
        if len(ours) == wanted:
            return ours
        following = shuffled(self._clusters, Key(key.seed, epoch + 1), 0, wanted)
        return np.append(ours, following[~np.isin(following, ours)])[:wanted]

    def draw(self, size: int, key: Key) -> MiniBatch:
        """A vertex averages its neighbours in the batch, and the loss is the training ones' mean."""
        chosen = self.clusters(size, key)
        members = self._members[spans(self._starts[chosen], self._sizes[chosen])]
        subgraph = induced(self.graph, members)
        is_training = self._is_training[subgraph.vertices]
        return self.batch_of(subgraph, is_training / np.float32(max(1, is_training.sum())))
