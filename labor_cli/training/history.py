"""What a model is told of time: how old each edge is, and how many edges a seed has had so far."""

import torch
from torch import Tensor

from labor_cli.training.tensors import DeviceBlock

AGE_WIDTH = 48
"""A number for each doubling of the age. That reaches from a millisecond to beyond any date."""
HISTORY_WIDTH = AGE_WIDTH + 1
_FINEST = 1e-3


def _doublings(edges: DeviceBlock) -> Tensor:
    assert edges.ages is not None
    return torch.log2(1 + edges.ages / _FINEST).clamp(max=AGE_WIDTH)


def edge_ages(edges: DeviceBlock) -> Tensor:
    """A row per edge. Entry `k` falls from 1 to 0 as the age goes through its `k`th doubling.

    The scale is fixed, as one that was fitted to the graph would depend on later edges.
    """
    limits = torch.arange(1, AGE_WIDTH + 1, device=edges.weights.device)
    return (limits - _doublings(edges)[:, None]).clamp(0, 1)


def row_histories(edges: DeviceBlock) -> Tensor:
    """For each of the block's rows: how many of its edges are younger than each age, and its degree.

    The counts are its degree times the weighted mean of `edge_ages`. That mean is the running total of a
    histogram, which takes two additions per edge. All are given as logarithms.
    """
    indptr, _, _, degrees = edges.rows
    doublings, width = _doublings(edges), AGE_WIDTH + 2
    bins = torch.repeat_interleave(indptr.diff(), output_size=len(doublings)) * width + doublings.long()
    upper = edges.weights * doublings.frac()
    histogram = upper.new_zeros(len(degrees) * width)
    histogram.index_add_(0, bins, edges.weights - upper).index_add_(0, bins + 1, upper)
    younger, degrees = histogram.view(-1, width)[:, :AGE_WIDTH].cumsum(1), degrees[:, None]
    return torch.cat([(younger * degrees).log1p_() / 4, degrees.log1p() / 2], 1)
