"""`labor sweep`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from labor_cli import files, progress
from labor_cli.cli import console
from labor_cli.cli.commands.sweep.grids import Grid, read_grids
from labor_cli.cli.options import OUTPUT, argument, flag_of, group, option, switch
from labor_cli.cli.output import ExportOptions, Folder, Remake, check_writable
from labor_cli.errors import InputError, LaborError
from labor_cli.status import Status
from labor_cli.training.ranks import Ranks
from labor_cli.units import counted

if TYPE_CHECKING:
    from labor_cli.experiments.sweep import Cell
    from labor_cli.results.result import AnyResult

MAIN_OPTIONS = ("--dataset", "--sampler", "--fanout", "--batch-size", "--vertex-budget", "--out")
PARSER_SETTINGS = {"ignore_unknown_options": True}
"""The options of the command that is swept arrive among the arguments."""
Values = list[str] | None
Cells = dict["Cell", dict[str, Any]]


@group()
class GridOptions:
    dataset: Annotated[Values, option("A name, a file or a folder. Default: demo.", "NAME_OR_PATH")] = None
    sampler: Annotated[
        Values, option("A parameter may list numbers: mine:Mix+rho=0.5,0.9. Default: the command's.", "A,B")
    ] = None
    fanout: Annotated[Values, option("Neighbours per layer. Default: 10,10,10.", "K,K,K")] = None
    batch_size: Annotated[Values, option("Not for budget. Default: 1000.", "N")] = None
    vertex_budget: Annotated[
        Values, option("For budget and train. Default: the paper's for budget, and none for train.", "N")
    ] = None

    def grid(self) -> Grid:
        return {flag_of(name): list(values) for name, values in vars(self).items() if values}


def _grids(what: str) -> list[tuple[str, dict[str, Any]]]:
    if what.startswith("-"):
        raise InputError("name the command first, as in: labor sweep stats --dataset demo")
    return read_grids(Path(os.path.expanduser(what))) if what.lower().endswith(".toml") else [(what, {})]


def _outcomes(
    rows: Sequence[Cells], missing: Sequence["Cell"], failures: dict["Cell", str]
) -> tuple[list["AnyResult"], list[dict[str, Any]]]:
    """A result for each row, which joins its cells, and a record for each cell."""
    from labor_cli.results.fields import to_json
    from labor_cli.results.report import grouped

    results, records = [], []
    for cells in rows:
        joined = grouped(result for cell in cells if cell not in failures and (result := cell.stored()))
        measured = {record.variant: to_json(record) for result in joined for record in result.records}
        for cell, about in cells.items():
            state = "failed" if cell in failures else "made" if cell in missing else "skipped"
            file = None if cell in failures else str(cell.path)
            own = {"cell_status": state, "file": file, "error": failures.get(cell)}
            records.append(about | measured.get(about["variant"], {}) | own)
        results += joined
    return results, records


def _causes(failures: dict[str, str]) -> list[str]:
    return [f"{title} failed: {why}" for title, why in failures.items()]


def _report(
    results: Sequence["AnyResult"], failures: dict[str, str], out: Path, suffixes: list[str], shown: bool
) -> None:
    from labor_cli.data.report import some
    from labor_cli.experiments.old_exports import clear_old_exports
    from labor_cli.results import report
    from labor_cli.results.across import sections_across
    from labor_cli.results.page import page

    failed, causes = list(failures), _causes(failures)
    overviews = sections_across(results, with_figures=True)
    if not overviews:
        progress.note(
            "Two cells would share one place in the table of samplers by datasets, so there is none."
        )
    if failed:
        note = f"These cells failed: {some(failed, 4)}."
        overviews = [
            replace(each, tables=[replace(t, notes=[*t.notes, note]) for t in each.tables])
            for each in overviews
        ]
    with_causes = [replace(each, notes=each.notes + causes) for each in overviews]
    files.write_text(out / "report.html", page([*with_causes, *map(report.section_of, results)], "Sweep"))
    written = report.export(overviews, out / "report", suffixes)
    clear_old_exports(out, written, overviews, tuple(f"{each.kind.name}-" for each in results))
    if shown:
        console.print_sections(overviews)
    how_many = counted(len(written), "file", "files")
    console.say(f"Wrote {out / 'report.html'}, and {how_many} in {out / 'report'}")


def sweep(
    *,
    words: Annotated[
        list[str],
        argument(
            "stats, budget, variance or train, and any of its options; or a TOML file of them.",
            "COMMAND_OR_FILE [ITS OPTIONS]",
        ),
    ],
    grid: GridOptions,
    out: Folder = Path("results/sweep"),
    export: ExportOptions,
    force: Remake = False,
    dry_run: Annotated[bool, switch("--dry-run", "List the cells, and run none.", panel=OUTPUT)] = False,
    json: Annotated[
        bool, switch("--json", "Print a record per cell, in place of tables.", panel=OUTPUT)
    ] = False,
) -> None:
    """Run a command for every combination of datasets, samplers and settings, and tabulate them.

    Repeat any option, or any of the command's, for several values. Run it again to continue after a kill.
    """
    from labor_cli.cli.commands.sweep.cells import cells_of, rows_of
    from labor_cli.experiments.old_exports import clear_old_exports
    from labor_cli.experiments.sweep import Sweep

    check_writable(out / "report.html", force=True)
    suffixes, ranks = export.suffixes(), Ranks.from_environment()
    asked = rows_of(_grids(words[0]), words[1:], grid.grid())
    with ranks.joined():
        rows = cells_of(asked, out)
        cells = {cell: about for row in rows for cell, about in row.items()}
        progress.note(f"This sweep has {counted(len(cells), 'cell', 'cells')}, in {out}.")
        plan = Sweep(out, list(cells), asked[0].setup.compute.threads, ranks)
        missing = plan.missing(force, dry_run)
        failures = {} if dry_run else plan.make(missing, keep_going=True)
    if not ranks.leads:
        return
    if dry_run:
        listed = [
            about | {"cell_status": "to do" if cell in missing else "done"} for cell, about in cells.items()
        ]
        if json:
            console.print_json(listed)
        for record in () if json else listed:
            console.print_text(f"{record['cell']}: {record['cell_status']}")
        return
    results, records = _outcomes(rows, missing, failures)
    failed = {cell.title: why for cell, why in failures.items()}
    failed |= {each["cell"]: f"{each['cause']}." for each in records if each.get("status") == Status.DIVERGED}
    if json:
        console.print_json(records)
    if barren := {row.command for row in asked} - {result.kind.name for result in results}:
        clear_old_exports(out, [], prefixes=tuple(f"{command}-" for command in barren))
        (out / "report.html").unlink(missing_ok=True)
    if results:
        _report(results, failed, out, suffixes, shown=not json)
    if failed:
        count = f"{len(failed):,} of {counted(len(cells), 'cell', 'cells')} failed."
        raise LaborError("\n".join([count, *_causes(failed)]))
