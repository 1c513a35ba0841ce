"""One command's outcome: a summary record per sampler, the raw observations, and their provenance."""

import math
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labor_cli.data.dataset import Dataset
from labor_cli.results.schemas import COLUMNS, COMMON

Record = dict[str, Any]


def jsonable(value: Any) -> Any:
    """`value` in JSON's own types, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dataset_facts(dataset: Dataset) -> dict[str, Any]:
    return {
        "name": dataset.name,
        "generated": dataset.generated,
        "graph_hash": dataset.graph_hash,
        "data_hash": dataset.data_hash,
        "vertices": dataset.graph.num_vertices,
        "edges": dataset.graph.num_edges,
        "train": len(dataset.seed_pool),
        "val": 0 if dataset.val is None else len(dataset.val),
        "test": 0 if dataset.test is None else len(dataset.test),
    }


@dataclass
class Result:
    """`parts` holds the observations, as columns by name. `complete` is false if the run was cut short."""

    kind: str
    dataset: dict[str, Any]
    settings: dict[str, Any]
    records: list[Record] = field(default_factory=list)
    parts: list[dict[str, Any]] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    complete: bool = False
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def add(self, record: Record, rows: dict[str, Any]) -> None:
        """Add a sampler. A common column that `rows` lacks is filled from the record or the settings."""
        about = {key: self.dataset[key] for key in ("generated", "graph_hash")}
        record = jsonable({"sampler": record["sampler"], **record, "dataset": self.dataset["name"], **about})
        known = {"run_id": self.run_id, **self.settings, **record}
        count = len(next(iter(rows.values()), ()))
        filled = {name: [known.get(name)] * count for name in COMMON}
        self.parts.append(filled | {name: [None] * count for name in COLUMNS[self.kind]} | rows)
        self.records.append(record)

    def column(self, name: str) -> np.ndarray:
        """A column over all samplers. A missing number is NaN."""
        numeric = (COMMON | COLUMNS[self.kind])[name] in ("int64", "double")
        parts = [np.array(part[name], np.float64 if numeric else object) for part in self.parts]
        return np.concatenate(parts) if parts else np.zeros(0)

    @property
    def title(self) -> str:
        return self.dataset["name"] + (" (a generated graph)" if self.dataset["generated"] else "")


def by_column(rows: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    listed = list(rows)
    return {
        name: [row.get(name) for row in listed] for name in dict.fromkeys(k for row in listed for k in row)
    }


def finished(growing: Iterable[Result]) -> Result:
    """Run an experiment to its end. Each yields its result whenever another sampler is done."""
    *_, result = growing
    result.complete = True
    return result
