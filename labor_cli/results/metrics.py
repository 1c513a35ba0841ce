"""The marks that make a field of a record a metric: a column of a table, and a quantity of the gate.

hubs: Annotated[Estimate, Shown("time", "hubs"), Gated()] = Estimate()
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from labor_cli.results.fields import ByLayer, as_estimate, declared
from labor_cli.results.gate import Better, Quantity
from labor_cli.results.result import AnyResult
from labor_cli.results.table import Table, Value, significant
from labor_cli.sampling.families import is_baseline

Reading = Callable[[Any, AnyResult], Any]
"""A value from a record and the result that holds it."""


def ns_beside(record: Any, result: AnyResult) -> Any:
    """The record of ns that `record` is compared with, or None."""
    return next(
        (each for each in result.records if is_baseline(each.sampler) and each.group == record.group), None
    )


def ratio(value: float | None, baseline: float | None) -> float | None:
    return value / baseline if baseline and value is not None else None


def vs_ns(value_of: Callable[[Any], float | None]) -> Reading:
    """A record's value over that of ns. None if either has no value."""

    def read(record: Any, result: AnyResult) -> float | None:
        ns = ns_beside(record, result)
        return ratio(value_of(record), value_of(ns)) if ns else None

    return read


@dataclass(frozen=True)
class Shown:
    """The field is a column of the table named `table`. Columns follow the order of the fields.

    A `ByLayer` field is a column for each layer from `first_layer` on, whose number fills `{}` in `heading`.
    """

    table: str
    heading: str
    """It may name the settings, as in `{settings.fanout}`."""
    show: Callable[[Any], Value] = significant
    of: Reading | None = None
    """What is shown, if not the field's own value."""
    when: Callable[[Any], object] = lambda settings: True
    first_layer: int = 0
    """-1 for the last alone."""


@dataclass(frozen=True)
class Gated:
    """`labor compare` judges the field, or each entry of a dict. `name` names those of a `ByLayer` field."""

    better: Better = Better.UNCHANGED
    timing: bool = False
    name: str = ""
    adjust: Callable[[Quantity, Any, AnyResult], Quantity | None] = lambda quantity, record, result: quantity
    """For a quantity whose noise is not the record's usual. None leaves it out."""


def columns_of(table: str, result: AnyResult, records: Sequence[Any]) -> Iterator[tuple[str, list[Value]]]:
    """The heading and the cells of each column that the fields of `records` give to `table`."""
    for field in declared(records[0].__class__):
        for mark in field.marked(Shown):
            if mark.table != table or not mark.when(result.settings):
                continue
            values = [mark.of(each, result) if mark.of else getattr(each, field.name) for each in records]
            if isinstance(values[0], ByLayer):
                for layer in range(max(map(len, values)))[mark.first_layer :]:
                    yield mark.heading.format(layer), [mark.show(value[layer]) for value in values]
            else:
                yield mark.heading.format(settings=result.settings), list(map(mark.show, values))


def table_of(
    name: str,
    title: str,
    result: AnyResult,
    notes: Sequence[str] = (),
    label: Callable[[Any], str] = lambda record: record.name,
) -> Table:
    """A row per record, and a column per field that is `Shown` in the table called `name`."""
    headings, columns = zip(*columns_of(name, result, result.records), strict=True)
    rows = list(zip(map(label, result.records), *columns, strict=True))
    return Table(name, title, ["sampler", *headings], rows, list(notes))


def quantities_of(record: Any, result: AnyResult) -> Iterator[Quantity]:
    observations = record.observations(result.settings)
    for prefix, part in [("", record), *record.parts().items()]:
        for field in declared(part.__class__):
            for mark in field.marked(Gated):
                value, name = getattr(part, field.name), prefix + (mark.name or field.name)
                if isinstance(value, ByLayer):
                    estimates = {name.format(layer): value[layer] for layer in range(len(value))}
                elif isinstance(value, dict):
                    estimates = value
                else:
                    estimates = {name: as_estimate(value)}
                for name, estimate in estimates.items():
                    # Of a time that was measured once, the tolerance alone decides.
                    error = 0 if mark.timing else math.inf
                    plain = Quantity(
                        name, estimate.value, estimate.ci, observations, mark.better, mark.timing, error
                    )
                    if quantity := mark.adjust(plain, part, result):
                        yield quantity
