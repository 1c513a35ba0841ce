"""Features that give the target away: copies of it, in any coding or unit, with a few rows off.

Each rule sorts the rows, and counts the neighbours that differ. A copy has far fewer than chance gives.
"""

import math
import shlex

import numpy as np

from labor_cli.data.build.parts import VertexSet
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.report import LoadReport, some
from labor_cli.graph import Array

_CELLS, _LEAST_ROWS = 2_000_000, 2_000
"""The size of the sample."""
_ROWS_OFF = 0.03
"""The share of a copy's rows that may be wrong. Each differs from both its neighbours."""
_OF_CHANCE = 0.1
"""A copy has at most this share of the differences that rows in a random order have."""
_NEAR = 0.03
"""Values this close count as the same: as a share of the rows that lie between them, or of their range."""
_UNEXPLAINED = 0.2
"""The most that copies leave of the variance of an amount's rank."""
_FEW = 5
"""So few rows may agree by chance, and so few bands of an amount do not tell it."""


def _are_rare(differences: Array, by_chance: Array, pairs: Array | int) -> Array:
    most = np.minimum(2 * _ROWS_OFF * pairs, _OF_CHANCE * by_chance)
    return (differences <= most) & (by_chance >= np.minimum(_FEW, pairs / 4))


def _steps(columns: Array, above: Array | float) -> Array:
    return np.abs(np.diff(columns, axis=0)) > above


def _decides(keys: Array, values: Array, near: Array | float) -> Array:
    """Whether rows with the same key have the same value. Either is one column, and the other several."""
    order = np.argsort(keys, axis=0, kind="stable")
    tied = ~_steps(np.take_along_axis(keys, order, 0), 0)
    differ, pairs = _steps(np.take_along_axis(values, order, 0), near) & tied, tied.sum(axis=0)
    by_chance = _steps(values, near).mean(axis=0) * pairs
    return (2 * pairs >= len(keys)) & _are_rare(differ.sum(axis=0), by_chance, pairs)


def _ranks(column: Array) -> Array:
    """Equal values share theirs."""
    ordered = np.sort(column)
    return (np.searchsorted(ordered, column) + np.searchsorted(ordered, column, "right")) / 2


def _sizes_of_groups(rows: Array) -> Array:
    return np.unique(rows, axis=0, return_counts=True)[1]


def _copies_of_amounts(columns: Array, amounts: Array) -> Array:
    """Those whose rank hardly jumps as the amount rises, if together they tell it, as one-hot bands do."""
    ranks = np.column_stack([_ranks(column) for column in columns.T])
    least, jumps, by_chance = (
        _steps(each, 1 + _NEAR * len(ranks)).sum(axis=0)
        for each in (np.sort(ranks, axis=0), ranks[np.argsort(amounts, kind="stable")], ranks)
    )
    found = _are_rare(jumps - least, by_chance - least, len(ranks))
    known, own = np.column_stack([ranks[:, found], np.ones(len(ranks))]), _ranks(amounts)
    left = own - known @ np.linalg.lstsq(known, own, rcond=None)[0]
    found &= left.var() < _UNEXPLAINED * own.var() and len(_sizes_of_groups(known)) >= _FEW
    return found | _decides(columns, amounts[:, None], 0)


def _copies_of_classes(columns: Array, classes: Array) -> Array:
    """Those that the class decides, or that decide it. One that marks a small class tells too little."""
    own = classes[:, None]
    found = _decides(columns, own, 0) | _decides(own, columns, _NEAR * np.ptp(columns, axis=0))
    told = len(own) - _sizes_of_groups(columns[:, found]).max() if found.any() else 0
    return found & (told >= _OF_CHANCE * (len(own) - _sizes_of_groups(own).max()))


def _labelled(truth: Array) -> Array:
    if truth.ndim == 2:
        return np.flatnonzero(truth.any(axis=1))
    return np.flatnonzero(~np.isnan(truth) if truth.dtype.kind == "f" else truth >= 0)


def giving_away(features: Array, truth: Array) -> list[int]:
    """The columns that tell the `truth`: classes or -1, amounts or NaN, or a column for each class."""
    labelled, width, rng = _labelled(truth), features.shape[1], np.random.default_rng(0)
    if len(labelled) < 10 + 2 * math.log2(width):
        return []
    rows = rng.choice(labelled, min(len(labelled), max(_LEAST_ROWS, _CELLS // width)), replace=False)
    found, truth, step = [], truth[rows], _CELLS // _LEAST_ROWS
    copies = _copies_of_amounts if truth.dtype.kind == "f" else _copies_of_classes
    for first in range(0, width, step):
        columns = np.asarray(features[rows, first : first + step], np.float64)
        for each in [truth] if truth.ndim == 1 else _likely_copied(truth, columns):
            found += (first + np.flatnonzero(copies(columns, each))).tolist()
    return sorted(set(found))


def _likely_copied(labels: Array, columns: Array) -> Array:
    """Of many labels, those that are worth a closer look, each as a row."""
    own, other = labels - labels.mean(axis=0), columns - columns.mean(axis=0)
    apart = np.outer(np.linalg.norm(own, axis=0), np.linalg.norm(other, axis=0))
    return labels.T[(np.abs(own.T @ other) > 0.8 * apart).any(axis=1)].astype(np.int8)


def _repeats_classes(column: Array, labels: Array) -> bool:
    """Whether it is the labels themselves under other numbers, in every row."""
    known = labels >= 0
    pairs = np.unique(np.column_stack([column[known], labels[known]]), axis=0)
    return all(len(np.unique(each)) == len(pairs) for each in pairs.T)


def without_leaks(own: VertexSet, rows: VertexRows, table: Array, report: LoadReport) -> VertexRows:
    """The `table` has the values of the `rows`. A column of a file that only repeats the classes is left out.

    Any other leak stops what learns the target, unless the user has named its column.
    """
    truth = own.labels if own.targets is None else own.targets
    if truth is None or not (found := giving_away(table, truth)):
        return rows
    unnamed = [at for at in found if at not in rows.named]
    titles = list(
        dict.fromkeys(repr(rows.names[at]) if rows.names else str(at + 1) for at in unnamed or found)
    )
    are_classes = truth.ndim == 1 and truth.dtype.kind != "f"
    may_go = unnamed and rows.names and not own.is_encoded and len(found) < table.shape[1]
    if may_go and are_classes and all(_repeats_classes(table[:, at], truth) for at in found):
        report.add_use("features", f"without {some(titles)}, a copy of the labels")
        return rows.only([at for at in range(table.shape[1]) if at not in found])
    said = f"{some(titles)} of {rows.where} {'give' if len(titles) > 1 else 'gives'} the target away"
    way_out = f". To keep them all, pass --features-from {shlex.quote(rows.naming)}"
    way_out = ": without it, or with it to keep it" if own.is_encoded else way_out
    if unnamed:
        cause = f"the feature{'s' * (len(titles) > 1)} {said}"
        report.refuse("labels", f"{cause}. List the columns to train on in --features-from{way_out}.")
    else:
        report.remark(f"Named as a feature, and so kept: {said}.")
    return rows
