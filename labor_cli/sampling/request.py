"""What a sampler is built from."""

from dataclasses import dataclass

from labor_cli.data.dataset import Dataset
from labor_cli.graph import Graph
from labor_cli.sampling.spec import Spec
from labor_cli.units import ALL


@dataclass(frozen=True)
class Shape:
    """The size of a mini-batch. `fanouts` and `layer_sizes` run from the seeds outward."""

    fanouts: tuple[int, ...] = (10, 10, 10)
    batch_size: int = 1000
    layer_sizes: tuple[int, ...] | None = None
    one_subgraph: bool = False
    """Whether it has PyG's form; see `one_subgraph.py`."""
    takes_means: bool = False
    """Whether the model can read stored means in place of an outermost fanout of `all`."""

    def reads_means(self, spec: Spec) -> bool:
        has_whole_hop = spec.family.has_fanout or spec.family.takes_all_neighbours
        return self.takes_means and has_whole_hop and self.fanouts[-1] == ALL


@dataclass(frozen=True)
class Compute:
    """Where and by which code the work is done."""

    threads: int = 1
    backend: str = "native"
    device: str = "cpu"


@dataclass(frozen=True)
class Request:
    """`sizes` holds a number per layer: the fanouts, or the layer sizes of a family that has them."""

    spec: Spec
    dataset: Dataset
    sizes: tuple[int, ...]
    compute: Compute
    counts_only: bool = False
    """Whether nobody will read the edge weights, so that a sampler may skip costly ones."""

    @property
    def graph(self) -> Graph:
        return self.dataset.view(self.spec.weighted)
