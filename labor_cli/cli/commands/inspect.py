"""`labor inspect`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from labor_cli.cli import console
from labor_cli.cli.options import GRAPH, option
from labor_cli.cli.options.job import USUAL_FANOUT, ReadingOptions
from labor_cli.cli.output import Json
from labor_cli.errors import InputError
from labor_cli.results.table import Table, Value, number
from labor_cli.units import counted

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.data.inspection import Inspection

_MOST_CLASSES = 12


def _sentences(dataset: "Dataset", found: "Inspection") -> Iterator[str]:
    yield f"{dataset.name}: {dataset.describe()}."
    odd = [
        counted(found.loops, "loop", "loops"),
        counted(found.repeats, "repeated edge", "repeated edges"),
        counted(found.isolated, "vertex without an edge", "vertices without an edge"),
    ]
    yield f"It has {odd[0]}, {odd[1]} and {odd[2]}."
    if found.read_as:
        yield f"\nRead as {'; '.join(found.read_as)}."
    yield from dataset.account.uses()
    if not found.used and not found.generated:
        yield "labor 0.1 stored it, and kept no account of its files."
    yield from (f"\n{text}" for text in dataset.account.doubts())


def _degree_table(found: "Inspection") -> Table:
    d = found.degrees
    rows: list[list[Value]] = [
        [
            f"{each.lowest:,}" + (f" to {each.highest:,}" if each.highest > each.lowest else ""),
            number(each.vertices),
            f"{each.vertices / found.vertices:.1%}",
        ]
        for each in d.ranges
    ]
    note = f"Mean {d.mean:,.1f}, median {d.median:,.0f}, 99th percentile {d.p99:,.0f}, largest {d.max:,}."
    return Table("degrees", "Edges into a vertex", ["degree", "vertices", "share"], rows, [note])


def _class_table(found: "Inspection") -> Table:
    sizes = sorted(found.class_sizes, key=lambda each: -each.vertices)
    shown = (
        sizes if len(sizes) <= _MOST_CLASSES else sizes[: _MOST_CLASSES // 2] + sizes[-_MOST_CLASSES // 2 :]
    )
    labelled = found.vertices - (found.unlabelled or 0)
    rows: list[list[Value]] = [
        [each.name, number(each.vertices), f"{each.vertices / labelled:.1%}"] for each in shown
    ]
    notes = [f"{counted(found.unlabelled or 0, 'vertex is', 'vertices are')} unlabelled."]
    title = "Classes" if shown is sizes else f"The largest and smallest of {len(sizes):,} classes"
    return Table("classes", title, ["class", "vertices", "share"], rows, notes)


def _finding(dataset: "Dataset") -> str:
    from labor_cli.tasks.classify import Classification

    share = (dataset.graph.degrees() > USUAL_FANOUT).mean()
    refusal = Classification(dataset).refusal()
    ready = "It cannot train a classifier as it was read" if refusal else "It can train a classifier"
    return f"{ready}. At a fanout of {USUAL_FANOUT}, {share:.0%} of its vertices lose neighbours to sampling."


def inspect(
    *,
    name: Annotated[
        str | None,
        typer.Argument(metavar="DATASET", help="A name from 'labor datasets', or a file or folder."),
    ] = None,
    dataset: Annotated[
        str | None, option("The same, as other commands take it.", "NAME_OR_PATH", panel=GRAPH)
    ] = None,
    reading: ReadingOptions,
    json: Json = False,
) -> None:
    """Say how a dataset's files were read, and show its degrees and classes."""
    from labor_cli.data import inspection
    from labor_cli.data.load import load

    if (name is None) == (dataset is None):
        raise InputError("name one dataset, as in: labor inspect demo")
    loaded = load(name or dataset or "", reading.options())
    found = inspection.inspect(loaded)
    if json:
        return console.print_json(found)
    for text in _sentences(loaded, found):
        if text.startswith("\n"):
            print()
        console.print_text(text.removeprefix("\n"))
    print()
    console.print_table(_degree_table(found))
    if found.class_sizes:
        print()
        console.print_table(_class_table(found))
    print()
    console.print_text(_finding(loaded))
