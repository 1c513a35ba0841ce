"""Plug-ins for the tests: a sound one, and some that cheat or fail."""

from dataclasses import replace

import numpy as np

from labor_cli import Block, MiniBatch


class First:
    """Keeps each seed's first k neighbours."""

    def __init__(self, graph, fanouts):
        self.graph, self.fanouts = graph, fanouts

    def spoil(self, block):
        return block

    def sample(self, seeds, key):
        blocks = []
        for k in self.fanouts:
            edges, targets = self.graph.in_edges(seeds), np.repeat(seeds, self.graph.degrees(seeds))
            keep = edges - self.graph.indptr[targets] < k
            blocks.append(self.spoil(Block.from_edges(seeds, self.graph.indices[edges[keep]], targets[keep])))
            seeds = blocks[-1].vertices
        return MiniBatch(tuple(blocks))


class Inventing(First):
    def spoil(self, block):
        return replace(block, indices=block.indices[::-1])


class Unnormalised(First):
    def spoil(self, block):
        return replace(block, weights=np.ones(block.num_edges))


class Forgetful(First):
    def spoil(self, block):
        return replace(block, vertices=block.vertices[::-1])


class OutOfRange(First):
    def spoil(self, block):
        return replace(block, indices=block.indices + 10**6)


class Shallow(First):
    def sample(self, seeds, key):
        return MiniBatch(super().sample(seeds, key).blocks[:1])


class Raising(First):
    def sample(self, seeds, key):
        raise ZeroDivisionError("no luck")


class Interrupting(First):
    def sample(self, seeds, key):
        raise KeyboardInterrupt


class Exiting(First):
    def sample(self, seeds, key):
        raise SystemExit(0)


class Greedy(First):
    def sample(self, seeds, key):
        return np.ones(2**58)


class Mix(First):
    """Keeps the first `share` of the fanout."""

    display_name = "Mixed"

    def __init__(self, graph, fanouts, share=1.0, fails=False):
        if fails:
            raise RuntimeError("as asked")
        super().__init__(graph, [round(share * k) for k in fanouts])


class Unnamed(Mix):
    pass


class Impostor(First):
    display_name = "ns"


class Curious(First):
    needs_features = True

    def __init__(self, graph, fanouts, features, **others):
        super().__init__(graph, fanouts)
        self.features, self.others = features, others
