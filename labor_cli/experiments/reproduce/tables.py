"""The paper's tables, with the published value beside the measured one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from labor_cli.data.dataset import Dataset
from labor_cli.experiments.budget.record import BudgetResult, Outcome
from labor_cli.experiments.common import published
from labor_cli.experiments.stats.record import StatsResult
from labor_cli.experiments.train.record import TrainRecord, TrainResult
from labor_cli.experiments.tune.record import TuneResult
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, number, percent, significant
from labor_cli.sampling.families import PAPER_SAMPLERS
from labor_cli.sampling.spec import parse_spec
from labor_cli.status import Status

TABLE2_COLUMNS = ("V^3", "E^2", "V^2", "E^1", "V^1", "E^0", "it/s", "F1 %")
_TIMINGS = ("it/s", "ms per step", "seconds")
_FROM_AN_A100 = "The published times are from an NVIDIA A100, and are not judged."
_TABLE1_NOTES = {
    "products": ["The paper counts each edge of products once; both directions are sampled."],
    "yelp": ["The released split of yelp is 75 / 15 / 10, though its authors document 75 / 10 / 15."],
}

Measured = float | str | None


@dataclass(frozen=True)
class PaperValue:
    """One number of a table: an entry of `--json`. Timings from other hardware get no `difference`."""

    table: str
    dataset: str
    sampler: str | None
    quantity: str
    measured: Measured
    published: Measured
    difference: float | None

    @property
    def cells(self) -> list[Value]:
        measured, printed = self.measured, self.published
        if isinstance(measured, str):
            ours: Value = measured
        else:
            ours = number(measured) if isinstance(measured, int) else significant(measured)
        theirs = Number(printed, f"{printed:,}") if isinstance(printed, int | float) else printed or NO_NUMBER
        return [ours, theirs, percent(self.difference)]


def _thousands(count: float | None) -> float | None:
    return None if count is None else count / 1000


def _milliseconds_per_step(record: TrainRecord) -> Measured:
    if rate := record.steps_per_second.value:
        return 1000 / rate
    return "OOM" if record.status == Status.OUT_OF_MEMORY else str(record.status)


@dataclass
class PaperTables:
    """One dataset's. `paper_name` is None unless it is one of the paper's own graphs."""

    title: str
    paper_name: str | None
    values: list[PaperValue] = field(default_factory=list)

    def _published(self, table: str) -> dict:
        return dict(published()[table].get(self.paper_name, {}))

    def _cells(
        self, table: str, sampler: str | None, quantity: str, measured: Measured, printed: Measured
    ) -> list[Value]:
        difference = None
        if (
            isinstance(measured, int | float)
            and isinstance(printed, int | float)
            and quantity not in _TIMINGS
        ):
            difference = measured / printed - 1
        self.values.append(PaperValue(table, self.title, sampler, quantity, measured, printed, difference))
        return self.values[-1].cells

    def _listing(self, name: str, title: str, label: str, rows: list[list[Value]], notes: list[str]) -> Table:
        """The `notes` are about the published values."""
        width = 4 if self.paper_name else 2
        columns = [label, "measured", "published", "difference"][:width]
        return Table(name, title, columns, [row[:width] for row in rows], notes if self.paper_name else [])

    def _by_sampler(
        self, name: str, title: str, quantity: str, values: Mapping[str, Measured], notes: list[str]
    ) -> Table:
        printed = self._published(name)
        rows = [
            [each, *self._cells(name, each, quantity, value, printed.get(each))]
            for each, value in values.items()
        ]
        return self._listing(name, title, "sampler", rows, notes)

    def table1(self, dataset: Dataset) -> Table:
        n, m, printed = dataset.graph.num_vertices, dataset.graph.num_edges, self._published("table1")
        parts = [0 if part is None else len(part) for part in (dataset.train, dataset.val, dataset.test)]
        facts: dict[str, Measured] = {
            "vertices": n,
            "edges": m,
            "degree": m / n,
            "features": None if dataset.features is None else dataset.features.shape[1],
            "split": " / ".join(f"{100 * size / n:.0f}" for size in parts) if parts[0] else None,
        }
        rows = [
            [name, *self._cells("table1", None, name, value, printed.get(name))]
            for name, value in facts.items()
        ]
        return self._listing(
            "table1", "Table 1: the dataset", "", rows, _TABLE1_NOTES.get(self.paper_name or "", [])
        )

    def table2(self, stats: StatsResult, train: TrainResult | None) -> Table:
        rows: list[list[Value]] = []
        trained = {record.sampler: record for record in train.records} if train else {}
        for record in stats.records:
            if (name := record.sampler) not in PAPER_SAMPLERS:
                continue
            counts = [
                count for layer in (3, 2, 1) for count in (record.vertices[layer], record.edges[layer - 1])
            ]
            run = trained.get(name)
            rate, score = (run.steps_per_second.value, run.test_f1.value) if run else (None, None)
            values = [
                *(_thousands(count.value) for count in counts),
                rate,
                None if score is None else 100 * score,
            ]
            printed = self._published("table2").get(name, [None] * len(values))
            cells = [
                self._cells("table2", name, *three)
                for three in zip(TABLE2_COLUMNS, values, printed, strict=True)
            ]
            measured, as_published, differences = zip(*cells, strict=True)
            rows.append([name, *measured])
            if self.paper_name:
                rows += [["  published", *as_published], ["  difference", *differences]]
        notes = ["The published it/s are from an NVIDIA T4, and are not judged."] if self.paper_name else []
        title = "Table 2: thousands of vertices and edges, at batch 1,000 and fanout 10,10,10"
        return Table("table2", title, ["sampler", *TABLE2_COLUMNS], rows, notes)

    def table3(self, budget: BudgetResult) -> Table:
        sizes = {
            r.sampler: r.batch_size if r.outcome == Outcome.MET else f"budget {r.outcome} range"
            for r in budget.records
        }
        title = f"Table 3: batch sizes at a budget of {budget.settings.vertex_budget:,} vertices"
        note = "Where the count is flat in the batch size, 1% more vertices can mean 10% more seeds."
        return self._by_sampler("table3", title, "batch size", sizes, [note])

    def table4(self, stats: StatsResult) -> Table:
        records = [
            record for record in stats.records if not parse_spec(record.variant).family.has_layer_sizes
        ]
        counts = {record.sampler: _thousands(record.vertices[-1].value) for record in records}
        return self._by_sampler(
            "table4", "Table 4: thousands of V^3, by fixed-point iterations", "V^3", counts, []
        )

    def table5(self, gat: TrainResult) -> Table:
        times = {record.sampler: _milliseconds_per_step(record) for record in gat.records}
        title = f"Table 5: GATv2, milliseconds per step on {gat.settings.device}"
        return self._by_sampler("table5", title, "ms per step", times, [_FROM_AN_A100])

    def tuning(self, tune: TuneResult) -> Table:
        title = f"Figure 4: the least seconds to a validation F1 of {tune.settings.config.target_f1}"
        seconds = {record.sampler: record.seconds for record in tune.records}
        table = self._by_sampler("tuning_seconds", title, "seconds", seconds, [_FROM_AN_A100])
        table.notes.extend(note for record in tune.records for note in record.winner_notes)
        return table
