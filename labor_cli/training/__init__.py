"""Models and the training loop.

This table loads a model's layers only when they are asked for, so it can be read without torch.
"""

import pkgutil
from typing import Any, NamedTuple

HEADS = 8


class ModelEntry(NamedTuple):
    """A built-in model is a stack of one kind of layer, given as the `module:Class` of it in this package."""

    layer: str
    """A `Layer`, which takes `inputs, outputs, last`."""
    typed_layer: str | None = None
    """A `RelationLayer`, for a graph with types or times. It takes the number of relations first."""
    heads: int = 1
    """The hidden width must be a multiple of this."""

    def load(self, typed: bool = False) -> Any:
        return pkgutil.resolve_name(f"{__name__}.{self.typed_layer if typed else self.layer}")


MODELS = {
    "gcn": ModelEntry("models:ResidualMeanLayer", "typed_model:ResidualRelationMean"),
    "sage": ModelEntry("models:MeanLayer", "typed_model:RelationMean"),
    "gatv2": ModelEntry("models:AttentionLayer", "typed_model:RelationAttention", heads=HEADS),
}
