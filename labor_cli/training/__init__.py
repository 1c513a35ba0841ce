"""Models and the training loop.

This table loads a model's layers only when they are asked for, so it can be read without torch.
"""

import pkgutil
from typing import Any, NamedTuple

HEADS = 8
QUICK_SAGE = "labor_cli.pyg:GraphSAGE"
"""The one model in PyG's form that labor knows from the inside."""


class ModelEntry(NamedTuple):
    """A built-in model is a stack of one kind of layer, given as the `module:Class` of it in this package."""

    layer: str
    """A `Layer`, which takes `inputs, outputs, last`."""
    typed_layer: str | None = None
    """A `RelationLayer`, for a graph with types or times. It takes the number of relations first."""
    heads: int = 1
    """The hidden width must be a multiple of this."""
    takes_means: bool = False
    """Whether a layer needs only the mean of the neighbours' rows, so that the first can read stored ones."""

    def load(self, typed: bool = False) -> Any:
        return pkgutil.resolve_name(f"{__name__}.{self.typed_layer if typed else self.layer}")


MODELS = {
    "gcn": ModelEntry("models:ResidualMeanLayer", "typed_model:ResidualRelationMean", takes_means=True),
    "sage": ModelEntry("models:MeanLayer", "typed_model:RelationMean", takes_means=True),
    "gatv2": ModelEntry("models:AttentionLayer", "typed_model:RelationAttention", heads=HEADS),
}
