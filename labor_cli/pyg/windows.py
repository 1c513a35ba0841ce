"""How far back each seed of a batch sees."""

import math
from typing import Any, NamedTuple

import numpy as np

from labor_cli.data.arrays import as_array
from labor_cli.errors import InputError
from labor_cli.graph import Array, first_repeat


class Windows(NamedTuple):
    """A `time_window` for each seed or pair. A batch names those by `input_id`, as the sorted `ids` do."""

    ids: Array
    lengths: Array

    @classmethod
    def of(cls, lengths: Array, count: int, input_id: Any) -> "Windows":
        if len(lengths) != count:
            raise InputError(f"time_window has {len(lengths):,} entries for {count:,} seeds or pairs.")
        ids = np.arange(count) if input_id is None else as_array(input_id)
        if first_repeat(ids) is not None:
            raise InputError("with a time_window for each seed, input_id must tell the seeds apart.")
        order = np.argsort(ids)
        return cls(ids[order], lengths[order])

    def of_inputs(self, input_id: Any) -> Array:
        wanted = np.array([-1]) if input_id is None else as_array(input_id)
        places = self.ids.searchsorted(wanted) % len(self.ids)
        if not np.array_equal(self.ids[places], wanted):
            raise InputError("time_window has no entry for some input_id of this batch.")
        return self.lengths[places]


def of_link_ends(of_pairs: Array, negatives: Any) -> Array:
    """In the order in which PyG lists the ends: the sources, and then the targets.

    As with the times, negative `i` goes with the pair `i` modulo their number.
    """
    with_negatives = len(of_pairs) + (math.ceil(len(of_pairs) * negatives.amount) if negatives else 0)
    targets = np.resize(of_pairs, with_negatives)
    return np.append(of_pairs if negatives and negatives.is_triplet() else targets, targets)
