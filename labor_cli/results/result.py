"""One command's outcome: a summary record per sampler, the raw observations, and their provenance.

Each experiment subclasses `Settings` and `Record`.
"""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Generic, NamedTuple, TypeVar

import numpy as np

from labor_cli.identity import Affects
from labor_cli.results.fields import (
    POSITIVE,
    Derived,
    Estimate,
    OnlyWith,
    Range,
    declared,
    from_json,
    stored_fields,
    to_json,
)
from labor_cli.results.reading import NOT_RECORDED, HowRead
from labor_cli.results.style import Baseline, Looks
from labor_cli.results.table import Number, Table
from labor_cli.sampling.families import FIXED_FANOUT, LINKS, SEEDS, WEIGHTED, family_of, hyphenated
from labor_cli.status import Status
from labor_cli.tasks.task import Task
from labor_cli.units import counted


@dataclass(frozen=True, kw_only=True)
class Settings:
    seed: Annotated[int, Affects.DRAWS]
    threads: Annotated[int, Affects.SPEED]
    backend: Annotated[str, Affects.DRAWS | Affects.SPEED]
    device: Annotated[str, Affects.SPEED]
    """`cpu`, or the GPU's model."""
    task: Annotated[str | None, OnlyWith()] = None
    """None for classifying vertices."""
    negatives: Annotated[int | None, OnlyWith()] = None
    relation: Annotated[str | None, OnlyWith()] = None
    """Those whose links are predicted, if any were named."""
    sees: Annotated[str | None, OnlyWith()] = None
    """What an example with a time sees. Without it, such results are from when a batch had just one time."""

    @property
    def uses_data(self) -> bool:
        """Whether the features, labels or evaluation split play a part."""
        return False

    @property
    def unused(self) -> tuple[str, ...]:
        """The settings that another one overrules."""
        return ()

    def headline(self, records: Sequence[Any]) -> list[str]:
        """The settings that matter most, in a few words each."""
        words = []
        if self.negatives:
            of_relation = f" of {self.relation}" if self.relation else ""
            words.append(f"links{of_relation} with {counted(self.negatives, 'negative', 'negatives')} each")
        return words + ([] if self.backend == "native" else [f"{self.backend} back end"])


@dataclass(kw_only=True)
class Record:
    """One sampler's summary: an entry of `--json`. `Result.add` fills in the task and the dataset."""

    sampler: str
    """As the user named it."""
    variant: str
    """With every option that is in force."""
    display_name: Annotated[str | None, OnlyWith()] = None
    """What a plug-in wants to be called."""
    batch_unit: str
    weights_ignored: Annotated[bool | None, OnlyWith()] = None
    """In results of earlier versions: True if a user's model was trained without its unequal edge weights."""
    task: Annotated[str | None, OnlyWith()] = None
    negatives: Annotated[int | None, OnlyWith()] = None
    dataset: str = ""
    generated: bool = False
    graph_hash: str = ""
    reading: Annotated[HowRead | None, OnlyWith()] = None

    @property
    def name(self) -> str:
        """What tables, figures and sentences call it: the `variant`, with a plug-in under its own name."""
        method, plus, options = self.variant.partition("+")
        return (self.display_name or method) + plus + options

    @property
    def takes_seeds(self) -> bool:
        """False for a sampler that picks its own, whose batch size counts something else."""
        return self.batch_unit in (SEEDS, LINKS)

    @property
    def matches_ns(self) -> bool:
        """Whether it is built to have no more variance than ns, so that a lower cost is known to be a gain.

        A fixed fanout keeps that only where all of a seed's edges are equally likely.
        """
        method, *options = self.variant.split("+")
        family = family_of(method)
        if not family or family.is_users or family.has_layer_sizes or not family.takes_seeds:
            return False
        if family.takes_latest:
            return False
        is_uniform = method == family.name and family.iterates and WEIGHTED.name not in options
        return is_uniform or hyphenated(FIXED_FANOUT.name) not in options

    @property
    def key(self) -> str:
        """Tells the record from the others of its result, and finds its twin in another result."""
        return self.variant

    @property
    def group(self) -> str:
        """It is compared with the record of ns that has the same group."""
        return ""

    @property
    def fault(self) -> Status | None:
        """Why it has no figures, if it has none."""
        return None

    def observations(self, settings: Any) -> int:
        """How many independent observations stand behind its intervals."""
        return 1

    @property
    def least_effort(self) -> int:
        """What one of them takes of the kind's `Effort`, however short the run."""
        return 0

    def parts(self) -> dict[str, Any]:
        """Dataclasses inside it whose `Gated` fields are judged too, by the start of their names."""
        return {}


S = TypeVar("S", bound=Settings)
R = TypeVar("R", bound=Record)
Columns = dict[str, Any]
"""Observations: a list or array of values under each column's name."""
Figures = dict[str, Any]
"""matplotlib's, by the names of their files."""

COMMON_COLUMNS = {
    "run_id": "string",
    "dataset": "string",
    "graph_hash": "string",
    "generated": "bool",
    "sampler": "string",
    "variant": "string",
    "backend": "string",
    "fanout": "string",
    "batch_size": "int64",
    "seed": "int64",
}
TASK_COLUMNS = {"task": "string", "negatives": "int64"}
"""Added to the kinds that can predict links. They are null for vertices."""


@dataclass(frozen=True)
class DatasetFacts:
    name: str
    generated: bool
    graph_hash: str
    data_hash: str
    vertices: int
    edges: int
    train: int
    val: int
    test: int
    reading: Annotated[HowRead | None, OnlyWith()] = field(default=None, compare=False)
    """Equal hashes mean equal data, however it was read."""

    @classmethod
    def of(cls, task: Task) -> "DatasetFacts":
        dataset, graph = task.dataset, task.dataset.graph
        train, val, test = task.split_sizes
        sizes = graph.num_vertices, graph.num_edges, train, val, test
        hashes = dataset.graph_hash, dataset.data_hash
        return cls(dataset.name, dataset.generated, *hashes, *sizes, HowRead.of(dataset))

    @property
    def title(self) -> str:
        return self.name + (" (a generated graph)" if self.generated else "")

    @property
    def direction(self) -> str:
        """Whether the edges were taken as given or made undirected, if that is known."""
        return "" if self.generated or not self.reading else self.reading.edges or ""

    @property
    def how_read(self) -> list[str]:
        if self.generated:
            return []
        return self.reading.sentences if self.reading else [NOT_RECORDED]


@dataclass(frozen=True)
class Measure:
    """What a table of samplers by datasets shows of each record. `name` is fit for a file name."""

    name: str
    title: str
    of: Callable[[Any], Estimate]
    show: Callable[[Estimate], Number]
    higher_is_better: bool = False
    ranks_all: bool = False
    """Whether it compares batches of any size or kind, as a score does and a batch's count does not."""
    notes: Sequence[str] = ()
    may_lead: Callable[[Any, Sequence[Any]], bool] = lambda record, rivals: record.matches_ns
    """Whether a record may be called best, among the records at its setting."""
    unranked: str = "a lower cost may come with more error than ns has, which labor variance measures"
    """Why the others may not."""
    within: Range = POSITIVE
    baseline: Baseline | None = None
    is_time: bool = False


class Effort(NamedTuple):
    """The setting that gives more observations, and the fewest of those that `labor compare` asks for."""

    setting: str
    fewest: int


@dataclass(frozen=True)
class Kind(Generic[S, R]):
    """All that is needed to store, show and judge one experiment's results."""

    name: str
    settings: type[S]
    record: type[R]
    tables: Callable[["Result[S, R]"], list[Table]]
    figures: Callable[["Result[S, R]"], Figures] = lambda result: {}
    columns: dict[str, str] = field(default_factory=dict)
    """Those beside the common ones, with their Arrow types. A new column goes into `added_columns`."""
    added_columns: dict[str, str] = field(default_factory=dict)
    """Those that the files of version 0.1 lack."""
    commands: Callable[["Result[S, R]"], list[str]] = lambda result: []
    """Command lines that are shown whole, to be copied."""
    finding: Callable[["Result[S, R]"], str] = lambda result: ""
    """A sentence or a few on what the result shows. The command ends with them."""
    measures: Callable[["Result[S, R]"], list[Measure]] = lambda result: []
    """For a sweep's tables. The first is the outcome, which its figures draw against each of the others."""
    curves: Callable[[str, Sequence[tuple["Result[S, R]", R]], Looks], Figures] = (
        lambda title, rivals, lines: {}
    )
    """A sweep's further figures, for the samplers at one setting."""
    effort: Effort | None = None
    stands_alone: bool = False
    """Whether its records only make sense together, so that it is neither joined nor compared."""

    @property
    def all_columns(self) -> dict[str, str]:
        return COMMON_COLUMNS | self.columns | self.added_columns | {"reading": "string"}


@dataclass
class Result(Generic[S, R]):
    """`parts` holds the observations. `complete` is false if the run was cut short."""

    kind: Kind[S, R]
    dataset: DatasetFacts
    settings: S
    records: list[R] = field(default_factory=list)
    parts: list[Columns] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    complete: bool = False
    run_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    def __post_init__(self) -> None:
        self._derive()

    def _derive(self) -> None:
        for each in declared(self.kind.record):  # type: ignore[arg-type]
            for mark in each.marked(Derived):
                for record in self.records:
                    setattr(record, each.name, mark.of(record, self))

    def add(self, record: R, rows: Columns) -> None:
        """Add a sampler. A common column that `rows` lacks is filled from the record or the settings."""
        facts, settings = self.dataset, self.settings
        about = {"dataset": facts.name, "generated": facts.generated, "graph_hash": facts.graph_hash}
        record = replace(record, task=settings.task, negatives=settings.negatives, reading=facts.reading)
        content = to_json(record) | about
        known = {"run_id": self.run_id, **to_json(settings), **content, "reading": " ".join(facts.how_read)}
        count = len(next(iter(rows.values()), ()))
        blank = {name: [None] * count for name in self.kind.all_columns}
        filled = [*COMMON_COLUMNS, "reading", *TASK_COLUMNS.keys() & blank.keys()]
        self.parts.append(blank | {name: [known.get(name)] * count for name in filled} | rows)
        self.records.append(from_json(self.kind.record, content))  # As it would be read from its file.
        self._derive()

    def column(self, name: str) -> np.ndarray:
        """A column over all samplers. A missing number is NaN."""
        numeric = self.kind.all_columns[name] in ("int64", "double")
        parts = [np.array(part[name], np.float64 if numeric else object) for part in self.parts]
        return np.concatenate(parts) if parts else np.zeros(0)

    def identity(self, purpose: Affects) -> dict[str, Any]:
        """What two runs must share for a `purpose` of `labor_cli.identity`: the data, and some settings."""
        found = {"graph_hash": self.dataset.graph_hash}
        if self.settings.uses_data:
            found["data_hash"] = self.dataset.data_hash
        for setting, value in stored_fields(self.settings):
            if any(effect & purpose for effect in setting.marked(Affects) or [Affects.OUTCOME]):
                found[setting.name] = to_json(value)
        return found

    @property
    def heading(self) -> str:
        parts = self.settings.headline(self.records) + ([] if self.complete else ["cut short"])
        return f"{self.dataset.title}: {', '.join(parts)}"


AnyResult = Result[Any, Any]


def by_column(rows: Iterable[Mapping[str, Any]]) -> Columns:
    listed = list(rows)
    names = dict.fromkeys(name for row in listed for name in row)
    return {name: [row.get(name) for row in listed] for name in names}


def finished(growing: Iterable[Result[S, R]]) -> Result[S, R]:
    """Run an experiment to its end. Each yields its result whenever another sampler is done."""
    *_, result = growing
    result.complete = True
    return result
