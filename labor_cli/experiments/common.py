"""The parts of settings, records and notes that several experiments share."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from labor_cli.results.fields import OnlyWith
from labor_cli.results.result import Record, Settings
from labor_cli.results.table import significant
from labor_cli.sampling.families import LINKS, SEEDS
from labor_cli.sampling.spec import parse_spec
from labor_cli.training.config import Config
from labor_cli.units import format_bytes

INTERVALS = "± gives the 95% interval of the mean."
COPIES = (
    "A vertex has a copy for each time at which the batch reaches it. Features are fetched once for each "
    "vertex, and neighbours are drawn for each copy."
)


@dataclass(frozen=True, kw_only=True)
class SamplingSettings(Settings):
    """For an experiment at one shape of batch. `batch_size` is None where that is searched for."""

    fanout: str
    batch_size: int | None
    layer_sizes: str | None

    def batch_words(self, records: Sequence[Any]) -> list[str]:
        """The size that was used, which a small training set may have reduced."""
        sizes = {record.batch_size for record in records if record.takes_seeds}
        return [f"batch {sizes.pop() if len(sizes) == 1 else self.batch_size:,}"]


@dataclass(kw_only=True)
class SamplingRecord(Record):
    layer_sizes: Annotated[list[int] | None, OnlyWith()] = None
    index_bytes: Annotated[int | None, OnlyWith()] = None
    index_seconds: Annotated[float | None, OnlyWith()] = None
    """What the sampler's index took to build, whenever that was."""
    means_bytes: Annotated[int | None, OnlyWith()] = None
    means_seconds: Annotated[float | None, OnlyWith()] = None
    """Likewise, for the stored means that its batches read."""


def model_words(config: Config, inputs: str | None, is_timed: bool) -> str:
    words = f"{config.model} on {inputs}" if inputs else config.model
    if (config.has_users_model or is_timed) and config.validation == "sampled":
        words += ", scored on sampled neighbours"
    return f"{words}, standardised features" if config.standardise else words


def unit_notes(records: Sequence[Record]) -> list[str]:
    drawn = {record.name: record.batch_unit for record in records if record.batch_unit != SEEDS}
    notes = [
        "The batch size counts positive edges. Their ends and those of their negatives are the seeds."
        if unit == LINKS
        else f"The batch size of {variant} counts the {unit} it draws."
        for variant, unit in drawn.items()
    ]
    return list(dict.fromkeys(notes))


def sampler_notes(records: Sequence[SamplingRecord], settings: SamplingSettings) -> list[str]:
    """What a reader must know of samplers whose sizes mean something else."""
    notes = []
    for record in records:
        notes += unit_notes([record])
        if record.layer_sizes:
            sizes = " / ".join(f"{size:,}" for size in record.layer_sizes)
            source = "" if settings.layer_sizes else ", matched to labor-star"
            notes.append(f"{record.name} draws {sizes} vertices per layer{source}.")
    return list(dict.fromkeys(notes + index_notes(records) + means_notes(records)))


def index_notes(records: Sequence[SamplingRecord]) -> list[str]:
    return [
        f"The index of {each.name} takes {format_bytes(each.index_bytes)}. It was built once, in "
        f"{significant(each.index_seconds)} s, which no time here includes."
        for each in records
        if each.index_bytes
    ]


def means_fields(costs: tuple[int, float] | None) -> dict[str, Any]:
    return {"means_bytes": costs[0], "means_seconds": costs[1]} if costs else {}


def means_notes(records: Sequence[Any], counted_in: str = "no time here includes") -> list[str]:
    notes = (
        "Stored means stand in for a last fanout of all, and each that a batch reads counts as a vertex. "
        f"The means take {format_bytes(each.means_bytes)}. They were worked out "
        f"once, in {significant(each.means_seconds)} s, which {counted_in}."
        for each in records
        if each.means_bytes
    )
    return list(dict.fromkeys(notes))


def batch_dependency(record: Record) -> int:
    """1 for a record whose batches are independent."""
    return parse_spec(record.variant).batch_dependency if "+batch-dependency=" in record.variant else 1


@cache
def published() -> dict[str, Any]:
    """The values that the paper prints."""
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))
