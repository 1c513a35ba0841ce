"""Features that give the label away."""

import math

import numpy as np

from labor_cli.data.formats.rows import VertexRows
from labor_cli.data.report import LoadReport, some
from labor_cli.graph import Array

_SAMPLE = 500
_COPY = 0.9999
"""A correlation above this is no chance."""
_FEW = 5
"""So few vertices may share both a class and a feature by chance."""


def _values_by_class(features: Array, labels: Array) -> dict[int, Array]:
    """For each column that the class decides, its value in each class."""
    labelled = np.flatnonzero(labels >= 0) if labels.ndim == 1 else labels[:0]
    if len(labelled) < 10 + 2 * math.log2(features.shape[1]) or not 0 < labels.max() < len(labelled) / 2:
        return {}
    sample = labelled[:: max(1, len(labelled) // _SAMPLE)]
    rows, classes = features[sample], labels[sample]
    first_of_class = np.zeros(labels.max() + 1, np.int64)
    first_of_class[classes] = np.arange(len(sample))
    suspects = (rows == rows[first_of_class[classes]]).all(axis=0) & (rows != rows[0]).any(axis=0)
    found, classes = {}, labels[labelled]
    for at in np.flatnonzero(suspects).tolist():
        column, value_of = features[labelled, at], np.zeros(labels.max() + 1, features.dtype)
        value_of[classes] = column
        odd = len(column) - np.unique(column, return_counts=True)[1].max()
        if (value_of[classes] == column).all() and odd >= min(_FEW, len(column) // 4):
            found[at] = value_of[np.unique(classes)]
    return found


def leaking_columns(
    rows: VertexRows, features: Array, labels: Array, chosen: bool, account: LoadReport
) -> list[int]:
    """The columns to leave out: those of a table that repeat the labels, unless the user has `chosen` them.

    Any other column that follows from the labels stays, with a warning.
    """

    def named(columns: list[int]) -> str:
        return f"Column {some([repr(rows.names[at]) if rows.names else str(at + 1) for at in columns])}"

    decided = _values_by_class(features, labels)
    copies = [at for at, values in decided.items() if len(np.unique(values)) == len(values)]
    left_out = copies if rows.names and not chosen and len(copies) < features.shape[1] else []
    if left_out:
        account.warn(f"{named(left_out)} of {rows.where} repeats the labels, so it is no feature.")
    if staying := [at for at in decided if at not in left_out]:
        account.warn(f"{named(staying)} of {rows.where} gives the labels away, so scores will be too good.")
    return left_out


def warn_of_copied_target(rows: VertexRows, features: Array, targets: Array, account: LoadReport) -> None:
    """Of a column that is the target in other units."""
    labelled = np.flatnonzero(~np.isnan(targets))
    sample = labelled[:: max(1, len(labelled) // _SAMPLE)]
    if len(sample) < 4 * _FEW:
        return
    columns, own = (
        each - each.mean(axis=0) for each in (features[sample].astype(np.float64), targets[sample])
    )
    together, apart = np.abs(own @ columns), np.linalg.norm(own) * np.linalg.norm(columns, axis=0)
    for at in np.flatnonzero(together > _COPY * apart)[:1]:
        name = repr(rows.names[at]) if rows.names else at + 1
        account.warn(f"Column {name} of {rows.where} gives the target away, so scores will be too good.")
