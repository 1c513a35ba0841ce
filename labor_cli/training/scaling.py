"""Features whose scale stops a model from learning, such as a raw income beside shares and flags."""

import numpy as np

from labor_cli import progress
from labor_cli.data.dataset import Dataset
from labor_cli.graph import Array

_SAMPLE_FLOATS, _SAMPLE_ROWS = 1 << 22, 2000
_LARGE, _LARGE_BESIDE_OTHERS, _UNEQUAL = 100, 10, 100


def note_large_features(dataset: Dataset) -> None:
    """A column's scale is its root mean square. Past 100 is too large, as is 10 beside far smaller ones."""
    assert dataset.features is not None
    step = max(1, dataset.features.size // _SAMPLE_FLOATS, len(dataset.features) // _SAMPLE_ROWS)
    scales = np.sqrt(np.mean(np.square(dataset.features[::step], dtype=np.float64), axis=0))
    largest, smallest = scales.max(), scales[scales > 0].min(initial=np.inf)
    if largest > _LARGE or largest > max(_LARGE_BESIDE_OTHERS, _UNEQUAL * smallest):
        others = f", and another of {smallest:.2g}" if largest > _UNEQUAL * smallest else ""
        progress.note(
            f"Check this: feature {scales.argmax() + 1} of {dataset.name} has a scale of "
            f"{largest:,.0f}{others}. Such features give a huge loss, and a model that learns little. "
            "To give each a mean of 0 and a standard deviation of 1, pass --standardise."
        )


def standardise(features: Array, vertices: Array, out: Array) -> Array:
    """Fill `out`. The means and deviations are those of these `vertices` alone."""
    step = max(1, _SAMPLE_FLOATS // features.shape[1])
    parts = [vertices[at : at + step] for at in range(0, len(vertices), step)]
    mean = sum(features[part].sum(axis=0, dtype=np.float64) for part in parts) / len(vertices)
    variance = sum(np.square(features[part] - mean).sum(axis=0) for part in parts) / len(vertices)
    deviation = np.where(variance > 0, np.sqrt(variance), 1)
    for at in range(0, len(features), step):
        out[at : at + step] = (features[at : at + step] - mean) / deviation
    return out
