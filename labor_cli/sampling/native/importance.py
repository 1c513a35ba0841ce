"""LABOR's fixed-point iteration on an unweighted graph: `pi_t *= max c_s`, then solve for `c_s` again.

The table holds `u_t = 1 / pi_t`. From the first update on, `pi_t <= 1` and `c_s <= 1` (the paper's
convergence proof), so the cap in `min(1, c_s pi_t)` never binds, and the root of
`sum_t 1 / min(1, c_s pi_t) = d_s^2 / k` is `c_s = k / d_s^2 * sum_t u_t`. A seed with `d_s <= k` has
`c_s = 1`, which holds all its neighbours at `pi_t = 1`.
"""

import numpy as np

from labor_cli.graph import Array
from labor_cli.sampling.native.compiler import kernel
from labor_cli.sampling.native.edges import Edges, table
from labor_cli.sampling.native.simd import WIDTH, load, select, store, total
from labor_cli.sampling.spec import converged


@kernel
def _update(u: Array, most: Array) -> float:
    """`u /= most`, leaving `most` at zero. Returns `sum_t pi_t`, the expected number of vertices."""
    objective = 0.0
    for t in range(0, len(u), WIDTH):
        old, largest = load(u, t), load(most, t)
        store(u, t, select(largest != 0, old / largest, old))
        store(most, t, 0)
        objective += total(select(largest != 0, largest / old, 0))
    return objective


def optimise(edges: Edges, degree: Array, k: int, iterations: int | None) -> tuple[Array, Array]:
    """The table `u`, and `c`, after that many iterations or at convergence."""
    u, most = table(edges, "u", fill=1), table(edges, "most", fill=0)
    d = np.maximum(degree, 1).astype(np.float64)
    c, factor = np.minimum(1, k / d).astype(np.float32), np.where(d > k, k / d**2, 1)
    objective, done = np.inf, 0
    while done != iterations:
        edges.spread(c, most, add=False)
        previous, objective = objective, _update(u, most)
        c = np.minimum(1, factor * edges.sums(u)).astype(np.float32)
        done += 1
        if iterations is None and converged(previous, objective):
            break
    return u, c
