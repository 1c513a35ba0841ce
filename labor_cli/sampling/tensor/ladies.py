"""LADIES and PLADIES in tensor operations."""

import torch
from torch import Tensor

from labor_cli.graph import Block
from labor_cli.sampling.keys import Variates
from labor_cli.sampling.tensor.rows import Neighbourhood, uniform


def _poisson_scale(q: Tensor, n: int) -> float:
    """The `c` with `sum min(1, c q) = n`."""
    c, saturated = n / float(q.sum()), 0
    while saturated < (count := int((capped := c * q >= 1).sum())) < n:
        c, saturated = (n - count) / float((q * ~capped).sum()), count
    return c


def sample_ladies(rows: Neighbourhood, n: int, poisson: bool, variates: Variates) -> Block:
    candidates, slot = rows.candidates
    share = rows.weights / rows.mass[rows.owner]
    q = share.new_zeros(len(candidates)).index_put_((slot,), share**2, accumulate=True)
    r = uniform(variates, candidates)
    if n >= len(candidates):
        p = torch.ones_like(q)
        drawn = p > 0
    elif poisson:
        p = (_poisson_scale(q, n) * q).clamp(max=1)
        drawn = r <= p
    else:
        p = n * q / q.sum()
        first = (-torch.log1p(-r) / q).topk(n, largest=False).indices
        drawn = torch.zeros_like(q, dtype=torch.bool).index_fill_(0, first, True)
    kept = drawn[slot].nonzero()[:, 0]
    return rows.keep(kept, p[slot[kept]])
