"""What `labor budget` finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

from labor_cli.experiments.by_type import CountsByType
from labor_cli.experiments.common import SamplingRecord, SamplingSettings
from labor_cli.results.fields import ByLayer, Derived, Estimate, Inline, OnlyWith
from labor_cli.results.gate import Better, Quantity
from labor_cli.results.metrics import Gated, Shown, vs_ns
from labor_cli.results.result import AnyResult, Result
from labor_cli.results.table import between, number, times, whole_if_large

COLUMNS = {"stage": "string", "probe": "int64", "batch": "int64", "vertices": "int64", "edges": "int64"}
MIN_BATCHES = 24
"""The fewest that the search estimates the count from."""


class Outcome(StrEnum):
    MET = "met"
    BELOW = "below"
    """The budget is below the cost of one seed."""
    ABOVE = "above"
    """It is above the cost of the largest batch."""
    NOT_APPLICABLE = "not applicable"


@dataclass(frozen=True, kw_only=True)
class BudgetSettings(SamplingSettings):
    vertex_budget: int | None
    edge_budget: int | None
    quantile: float | None

    @property
    def limits(self) -> dict[str, int]:
        """Those that are set, by what they count."""
        both = {"vertices": self.vertex_budget, "edges": self.edge_budget}
        return {name: limit for name, limit in both.items() if limit}

    def headline(self, records: Sequence[Any]) -> list[str]:
        words = [f"budget {limit:,} {name}" for name, limit in self.limits.items()]
        if self.quantile:
            words.append(f"at the {self.quantile} quantile")
        return [*words, f"fanout {self.fanout}", *super().headline(records)]


def _with_its_interval(size: Quantity, record: "BudgetRecord", result: AnyResult) -> Quantity:
    return size._replace(ci=record.size.ci, observations=MIN_BATCHES)


def _seeds_that_meet_it(record: "BudgetRecord") -> int | None:
    return record.batch_size if record.outcome == Outcome.MET and record.takes_seeds else None


_TABLE, _IF_SEARCHED = "batch-sizes", OnlyWith("batches")
_last_layer = partial(Shown, _TABLE, show=whole_if_large, first_layer=-1)


@dataclass(kw_only=True)
class BudgetRecord(SamplingRecord):
    outcome: Outcome
    reason: str | None
    batch_size: Annotated[
        int | None, Shown(_TABLE, "batch size", number), Gated(adjust=_with_its_interval)
    ] = None
    batch_size_interval: Annotated[list[int] | None, _IF_SEARCHED, Shown(_TABLE, "95% interval", between)] = (
        None
    )
    ratio_to_ns: Annotated[
        float | None, Derived(vs_ns(_seeds_that_meet_it)), Shown(_TABLE, "vs ns", times)
    ] = None
    vertices: Annotated[ByLayer, _last_layer("mean V^{}", when=lambda settings: settings.vertex_budget)] = (
        ByLayer()
    )
    edges: Annotated[
        ByLayer, _IF_SEARCHED, _last_layer("mean E^{}", when=lambda settings: settings.edge_budget)
    ] = ByLayer()
    copies: Annotated[ByLayer, OnlyWith(), _last_layer("copies", when=lambda settings: settings.sees)] = (
        ByLayer()
    )
    by_type: Annotated[CountsByType, Inline()] = field(default_factory=CountsByType)
    batches: Annotated[int | None, _IF_SEARCHED] = None
    """The fresh ones that were counted at the answer."""
    share_within_budget: Annotated[
        float | None,
        _IF_SEARCHED,
        Shown(_TABLE, "% within", partial(number, scale=100), when=lambda settings: settings.quantile),
    ] = None
    batches_sampled: Annotated[int | None, _IF_SEARCHED] = None
    cost_in_batches: Annotated[float | None, _IF_SEARCHED] = None
    search_seconds: Annotated[float | None, _IF_SEARCHED, Gated(Better.LESS, timing=True)] = None

    @property
    def size(self) -> Estimate:
        """A size that was not searched for is the largest there is, and so is exact."""
        low, high = self.batch_size_interval or (0, 0)
        return Estimate(self.batch_size, (high - low) / 2)


BudgetResult = Result[BudgetSettings, BudgetRecord]
