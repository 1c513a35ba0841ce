"""Means with 95% confidence intervals."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def student(count: int, level: float = 0.975) -> float:
    """The quantile of Student's t for the mean of `count` observations."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, level))


def half_width(values: ArrayLike) -> Any:
    """Half the 95% interval of the mean along the first axis; None from a single observation."""
    array = np.asarray(values, np.float64)
    if len(array) < 2:
        return None
    return (student(len(array)) * array.std(axis=0, ddof=1) / math.sqrt(len(array))).tolist()


def summarise(name: str, values: ArrayLike) -> dict[str, Any]:
    """The mean under `name` and its interval under `name_ci`. Both are None if there are no values."""
    array = np.asarray(values, np.float64)
    return {name: array.mean(axis=0).tolist() if len(array) else None, f"{name}_ci": half_width(array)}
