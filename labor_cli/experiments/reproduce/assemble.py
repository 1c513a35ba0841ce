"""One dataset's part of the paper, from its finished cells, with published values beside measured ones."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

from labor_cli.data.dataset import Dataset
from labor_cli.experiments.budget.record import BudgetResult, Outcome
from labor_cli.experiments.budget.run import usual_budget
from labor_cli.experiments.catalogue import read_result
from labor_cli.experiments.common import published
from labor_cli.experiments.reproduce.plan import PARTS, Plan
from labor_cli.experiments.stats.record import StatsResult
from labor_cli.experiments.train.curves import training_curves
from labor_cli.experiments.train.record import TrainRecord, TrainResult
from labor_cli.experiments.tune.record import TuneResult
from labor_cli.results.fields import Estimate
from labor_cli.results.reading import HowRead
from labor_cli.results.report import Section, details_of, join, slug
from labor_cli.results.result import AnyResult, DatasetFacts
from labor_cli.results.style import literal
from labor_cli.results.table import NO_NUMBER, Number, Table, Value, number, percent, significant
from labor_cli.sampling.families import PAPER_SAMPLERS
from labor_cli.sampling.spec import parse_spec
from labor_cli.status import Status
from labor_cli.units import counted

TABLE2_COLUMNS = ("V^3", "E^2", "V^2", "E^1", "V^1", "E^0", "it/s", "F1 %")
_TIMINGS = ("it/s", "ms per step", "seconds")
_FROM_AN_A100 = "The published times are from an NVIDIA A100, and are not judged."
_CURVES = {"figure1": ("cumulative_vertices", "cumulative_edges"), "figure2": ("step",), "figure3": ("step",)}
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
    reading: HowRead | None

    @property
    def cells(self) -> list[Value]:
        measured, printed = self.measured, self.published
        if isinstance(measured, str):
            ours: Value = measured
        else:
            ours = number(measured) if isinstance(measured, int) else significant(measured)
        theirs = Number(printed, f"{printed:,}") if isinstance(printed, int | float) else printed or NO_NUMBER
        return [ours, theirs, percent(self.difference)]


def _thousands(count: Estimate) -> float | None:
    return None if count.value is None else count.value / 1000


def _milliseconds_per_step(record: TrainRecord) -> Measured:
    if rate := record.steps_per_second.value:
        return 1000 / rate
    return "OOM" if record.status == Status.OUT_OF_MEMORY else str(record.status)


@dataclass
class PaperTables:
    """One dataset's. `paper_name` is None unless it is one of the paper's own graphs."""

    facts: DatasetFacts
    paper_name: str | None
    values: list[PaperValue] = field(default_factory=list)

    def _cells(
        self, table: str, sampler: str | None, quantity: str, measured: Measured, printed: Measured
    ) -> list[Value]:
        difference = None
        is_judged = quantity not in _TIMINGS
        if is_judged and isinstance(measured, int | float) and isinstance(printed, int | float):
            difference = measured / printed - 1
        place = table, self.facts.title, sampler, quantity
        self.values.append(PaperValue(*place, measured, printed, difference, self.facts.reading))
        return self.values[-1].cells

    def _listing(
        self, name: str, title: str, values: Mapping[str, Measured], notes: list[str], quantity: str = ""
    ) -> Table:
        """`values` has a `quantity` by sampler, or else several by name. `notes` are about the published."""
        printed, rows = published()[name].get(self.paper_name, {}), []
        for key, value in values.items():
            sampler = key if quantity else None
            rows.append([key, *self._cells(name, sampler, quantity or key, value, printed.get(key))])
        width = 4 if self.paper_name else 2
        columns = ["sampler" if quantity else "", "measured", "published", "difference"][:width]
        return Table(name, title, columns, [row[:width] for row in rows], notes if self.paper_name else [])

    def table1(self, dataset: Dataset) -> Table:
        n, m = dataset.graph.num_vertices, dataset.graph.num_edges
        parts = [0 if part is None else len(part) for part in (dataset.train, dataset.val, dataset.test)]
        facts: dict[str, Measured] = {
            "vertices": n,
            "edges": m,
            "degree": m / n,
            "features": None if dataset.features is None else dataset.features.shape[1],
            "split": " / ".join(f"{100 * size / n:.0f}" for size in parts) if parts[0] else None,
        }
        notes = _TABLE1_NOTES.get(self.paper_name or "", [])
        return self._listing("table1", "Table 1: the dataset", facts, notes)

    def table2(self, stats: StatsResult, train: TrainResult | None) -> Table:
        rows: list[list[Value]] = []
        trained = {record.sampler: record for record in train.records} if train else {}
        for record in stats.records:
            if (name := record.sampler) not in PAPER_SAMPLERS:
                continue
            values = []
            for layer in (3, 2, 1):
                values += [_thousands(record.vertices[layer]), _thousands(record.edges[layer - 1])]
            run = trained.get(name)
            rate, score = (run.steps_per_second.value, run.test_f1.value) if run else (None, None)
            values += [rate, None if score is None else 100 * score]
            printed = published()["table2"].get(self.paper_name, {}).get(name, [None] * len(values))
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
        return self._listing("table3", title, sizes, [note], "batch size")

    def table4(self, stats: StatsResult) -> Table:
        records = [
            record for record in stats.records if not parse_spec(record.variant).family.has_layer_sizes
        ]
        counts = {record.sampler: _thousands(record.vertices[-1]) for record in records}
        title = "Table 4: thousands of V^3, by fixed-point iterations"
        return self._listing("table4", title, counts, [], "V^3")

    def table5(self, gat: TrainResult) -> Table:
        times = {record.sampler: _milliseconds_per_step(record) for record in gat.records}
        title = f"Table 5: GATv2, milliseconds per step on {gat.settings.device}"
        return self._listing("table5", title, times, [_FROM_AN_A100], "ms per step")

    def tuning(self, tune: TuneResult) -> Table:
        title = f"Figure 4: the least seconds to a validation F1 of {tune.settings.config.target_f1}"
        seconds = {record.sampler: record.seconds for record in tune.records}
        table = self._listing("tuning_seconds", title, seconds, [_FROM_AN_A100], "seconds")
        table.notes.extend(note for record in tune.records for note in record.winner_notes)
        return table


def _figure(part: str, result: AnyResult) -> Any:
    drawn = training_curves(result, _CURVES[part]) if part in _CURVES else result.kind.figures(result)
    (figure,) = drawn.values()
    figure.suptitle(literal(f"Figure {part[-1]}, {result.heading}"), fontsize=11)
    return figure


def _notes(plan: Plan, stored: list[AnyResult], runs: dict[str, AnyResult], skipped: list[str]) -> list[str]:
    notes = [f"Not run, because {plan.cannot_train}: {', '.join(skipped)}."] if skipped else []
    if not plan.paper_name:
        notes.append("This is not one of the paper's graphs, so no published value is shown.")
    if not usual_budget(plan.dataset) and {"budget", "train-budget"} & runs.keys():
        notes.append("The vertex budget is about what labor-star samples at batch 1,000.")
    machines = {f"{each.provenance['hardware']['cpu']} at {each.settings.threads} threads" for each in stored}
    if len(machines) > 1:
        notes.append(
            f"The cells ran on unlike machines, so do not compare their times: {'; '.join(sorted(machines))}."
        )
    return notes


def _finding(values: list[PaperValue], tables: int, figures: int) -> str:
    if not (gaps := [(abs(each.difference), each) for each in values if each.difference is not None]):
        made = f"{counted(tables, 'table', 'tables')} and {counted(figures, 'figure', 'figures')}"
        return f"This made {made}, with no published count to hold against the measured ones."
    largest, worst = max(gaps, key=lambda pair: pair[0])
    where = " of ".join(filter(None, [worst.quantity, worst.sampler]))
    return (
        f"Against {counted(len(gaps), 'published value', 'published values')}, the median difference is "
        f"{median(gap for gap, _ in gaps):.1%}, and the largest {largest:.1%}, for {where}."
    )


def assemble(plan: Plan) -> tuple[Section, list[PaperValue]]:
    stored = {run: read_result(cell.path) for run, cell in plan.cells.items()}
    kinds = dict.fromkeys(run.kind for run in stored)
    runs = {kind: join([result for run, result in stored.items() if run.kind == kind]) for kind in kinds}
    facts = DatasetFacts.of(plan.task)
    paper, tables, figures, skipped = PaperTables(facts, plan.paper_name), [], {}, []
    from_one_run: dict[str, Callable[[AnyResult], Table]] = {
        "table3": paper.table3,
        "table4": paper.table4,
        "table5": paper.table5,
        "figure4": paper.tuning,
    }
    for part in plan.parts:
        if part == "table1":
            tables.append(paper.table1(plan.dataset))
        elif (result := runs.get(PARTS[part].kinds[0])) is None:
            skipped.append(part.replace("table", "Table ").replace("figure", "Figure "))
        elif part == "table2":
            tables.append(paper.table2(result, runs.get("train")))
            if "train" not in runs:
                skipped.append("the it/s and F1 of Table 2")
        else:
            if part in from_one_run:
                tables.append(from_one_run[part](result))
            if part.startswith("figure"):
                figures[part] = _figure(part, result)
    notes = _notes(plan, list(stored.values()), runs, skipped)
    details = [line for run, result in runs.items() for line in (f"[{run}]", *details_of(result))]
    name, finding = f"paper-{slug(plan.dataset.name)}", _finding(paper.values, len(tables), len(figures))
    section = Section(name, facts.title, tables, figures, notes, details=details, finding=finding)
    return replace(section, dataset=facts.title, reading=facts.how_read), paper.values
