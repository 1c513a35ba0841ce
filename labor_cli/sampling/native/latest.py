"""The most recent edges, as TGN (arXiv:2006.10637) takes them. They are no estimate of the mean over all."""

import numpy as np

from labor_cli.graph_types import NO_TIME
from labor_cli.sampling.keys import Key
from labor_cli.sampling.native.blocks import SampledEdges
from labor_cli.sampling.native.neighbor import NeighborSampler
from labor_cli.sampling.native.rows import Rows
from labor_cli.sampling.native.times import latest


class LatestSampler(NeighborSampler):
    """A row whose edges have no times is drawn from as under ns."""

    inclusion = None

    def choose(self, rows: Rows, key: Key, layer: int, with_positions: bool = False) -> SampledEdges:
        if self.graph.types and (times := self.graph.types.edge_times) is not None:
            is_timed = times[rows.start + rows.degree - 1] != NO_TIME
            rows = latest(rows, np.where(is_timed, self.sizes[layer], rows.degree))
        return super().choose(rows, key, layer, with_positions)
