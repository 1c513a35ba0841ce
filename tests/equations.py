"""The samplers' equations on a dense matrix, in plain NumPy. Nothing here uses the package's kernels."""

from collections import Counter

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from labor_cli.sampling.keys import HashKey


def variates(of, ids):
    """The `r_t` that a `Variates` stands for."""
    r = of.words.uniform(ids)
    if of.drift is None:
        return r
    *ahead, cosine, sine = of.drift
    return ndtr(cosine * ndtri(r) + sine * ndtri(HashKey(*ahead).uniform(ids)))


def dense(graph, seeds=None):
    """`A[s, t]`, a row per seed."""
    matrix = np.zeros((graph.num_vertices, graph.num_vertices))
    targets = np.repeat(np.arange(graph.num_vertices), np.diff(graph.indptr))
    np.add.at(matrix, (targets, graph.indices), 1 if graph.weights is None else graph.weights)
    return matrix if seeds is None else matrix[seeds]


def copies(graph):
    """For each edge, how many with the same ends, and of the same relation, come before it."""
    seen, numbers = Counter(), []
    degrees = np.diff(graph.types.row_starts if graph.types else graph.indptr)
    for ends in zip(graph.indices, np.repeat(np.arange(len(degrees)), degrees), strict=True):
        numbers.append(seen[ends])
        seen[ends] += 1
    return np.array(numbers)


def mean_operator(A):
    return A / np.maximum(A.sum(axis=1, keepdims=True), 1e-300)


def variance(a, p):
    return (a**2 * (1 / p - 1)).sum() / a.sum() ** 2


def solve(a, pi, k):
    d = len(a)
    if d <= k:
        return k / max(d, 1) * max(1, (1 / pi).max(initial=0))
    return brentq(lambda c: variance(a, np.minimum(1, c * pi)) - (1 / k - 1 / d), 1e-12, 1e12, xtol=1e-14)


def labor(A, k, iterations):
    """`c_s pi_ts`, which is `p[s, t]` before the cap. `iterations=None` runs to convergence."""
    edge, objectives = A > 0, []

    def scaled(pi, first):
        c = np.array([solve(a[e], row[e], k) for a, row, e in zip(A, pi, edge, strict=True)])
        if first:
            lightest = np.where(edge, A, np.inf).min(axis=1)
            c = np.where(edge.sum(axis=1) <= k, k / np.maximum(1, edge.sum(axis=1)) / lightest, c)
        return c[:, None] * pi * edge

    ratio = scaled(A, first=True)
    while len(objectives) != iterations:
        pi = ratio.max(axis=0)
        objectives.append(np.minimum(1, pi).sum())
        ratio = scaled(np.broadcast_to(pi, A.shape), first=False)
        if (
            iterations is None
            and len(objectives) > 1
            and objectives[-2] - objectives[-1] < 1e-4 * objectives[-1]
        ):
            break
    return ratio


def variance_targets(A, k):
    """What each row's `sum A^2 / p` comes to under ns."""
    d = np.maximum(1, np.count_nonzero(A, axis=1))
    return (A**2).sum(axis=1) + A.sum(axis=1) ** 2 * np.maximum(0, 1 / k - 1 / d)


def labor_opt(A, free, k, mu, rounds):
    """`p[s, t]`, as docs/samplers.md defines it. The vertices in `free` cost nothing."""
    p, is_long = (A > 0).astype(float), np.count_nonzero(A, axis=1) > k
    is_fixed = np.isin(np.arange(A.shape[1]), free) | (A[~is_long] > 0).any(axis=0)
    A = A[is_long]
    edge, target = A > 0, variance_targets(A, k)
    L, q = (A.sum(axis=1) / target) ** 2, np.zeros(A.shape[1])

    def caps():
        return A * np.sqrt(L / mu)[:, None] if mu else np.where(edge, np.inf, 0)

    for done in range(rounds + 1):
        if done:
            L = L * ((A**2 / np.where(edge, np.minimum(q, caps()), 1)).sum(axis=1) / target) ** 2
        below = caps() > q
        total, count = (L[:, None] * A**2 * below).sum(axis=0), below.sum(axis=0)
        q = np.sqrt(np.where(count > 0, total / (1 + mu * count), q**2 * mu / (1 + mu)))
        q = np.where(is_fixed, 1, np.minimum(1, q))
    pi = np.minimum(q, caps())
    c = np.array([solve(a[e], row[e], k) for a, row, e in zip(A, pi, edge, strict=True)])
    p[is_long] = np.minimum(1, c[:, None] * pi)
    return p


def ladies_scores(A):
    return (mean_operator(A) ** 2).sum(axis=0)


def pladies(A, n):
    q = ladies_scores(A)
    return np.minimum(1, q * brentq(lambda c: np.minimum(1, c * q).sum() - n, 0, 1e15, xtol=1e-14))


def hajek(A, p, kept):
    """The weights of the `kept` edges, by (source, position of the seed)."""
    weights = mean_operator(np.where(kept, A / np.maximum(p, 1e-300), 0))
    return {(int(t), int(s)): weights[s, t] for s, t in zip(*np.nonzero(kept), strict=True)}
