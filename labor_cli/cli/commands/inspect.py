"""`labor inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from labor_cli.cli import console
from labor_cli.cli.options import GRAPH, argument, option
from labor_cli.cli.options.job import USUAL_FANOUT, ReadingOptions
from labor_cli.cli.output import Json
from labor_cli.data.tables import DRAFT_HINT, SeveralTables
from labor_cli.errors import InputError
from labor_cli.results.table import Table, Value, number
from labor_cli.units import counted

if TYPE_CHECKING:
    from labor_cli.data.dataset import Dataset
    from labor_cli.data.inspection import Inspection

MAIN_OPTIONS = ("--undirected", "--features-from", "--labels-from", "--time-column")
_MOST_CLASSES, _MOST_RELATIONS = 12, 20


def _sentences(dataset: "Dataset", found: "Inspection") -> Iterator[str]:
    yield f"{dataset.name}: {dataset.describe()}."
    odd = [
        counted(found.loops, "loop", "loops"),
        counted(found.repeats, "repeated edge", "repeated edges"),
        counted(found.isolated, "vertex without an edge", "vertices without an edge"),
    ]
    yield f"It has {odd[0]}, {odd[1]} and {odd[2]}."
    if times := found.times:
        parts = f" Validation begins at {times.val}, and testing at {times.test}." if times.val else ""
        yield f"Its times run from {times.first} to {times.last}.{parts}"
    if target := found.target:
        yield (
            f"Its target runs from {target.min:,.11g} to {target.max:,.11g}, with a median of "
            f"{target.median:,.6g} and a mean of {target.mean:,.6g}."
        )
    if found.read_as:
        yield f"\nRead as {'; '.join(found.read_as)}."
    yield from dataset.account.uses()
    if not found.used and not found.generated:
        yield "labor 0.1 stored it, and kept no account of its files."
    yield from (f"\n{text}" for text in dataset.account.doubts())


def _type_tables(found: "Inspection") -> Iterator[Table]:
    types: list[list[Value]] = [
        [name, number(count), number(found.features_by_type.get(name))]
        for name, count in found.vertex_types.items()
    ]
    yield Table("vertex-types", "Types of vertex", ["type", "vertices", "features"], types)
    largest = sorted(found.relations, key=lambda each: -each.edges)[:_MOST_RELATIONS]
    relations: list[list[Value]] = [
        [each.source, each.name, each.target, number(each.edges)]
        for each in found.relations
        if each in largest
    ]
    title = (
        "Relations"
        if len(largest) == len(found.relations)
        else f"The largest of {len(found.relations):,} relations"
    )
    yield Table("relations", title, ["source", "relation", "target", "edges"], relations, labels=3)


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
    import numpy as np

    from labor_cli.graph import offsets
    from labor_cli.tasks.classify import Classification
    from labor_cli.tasks.regress import Regression

    types, is_cut = dataset.graph.types, dataset.graph.degrees() > USUAL_FANOUT
    if types:  # Each relation has the fanout to itself.
        is_cut = np.diff(offsets(np.diff(types.row_starts) > USUAL_FANOUT)[types.first_rows]) > 0
    refusal = Classification(dataset).refusal()
    ready = "It cannot train a classifier as it was read" if refusal else "It can train a classifier"
    if dataset.targets is not None and not Regression(dataset).refusal():
        ready = "It can train with --task regression"
    return (
        f"{ready}. At a fanout of {USUAL_FANOUT}, {is_cut.mean():.0%} of its vertices lose neighbours to "
        "sampling."
    )


def _print_draft(folder: str, error: InputError, json: bool) -> None:
    """The draft alone goes to the standard output, so that it can be added to a file."""
    from labor_cli.data.fetch.registry import users_file
    from labor_cli.data.infer.draft import draft

    if not (text := draft(Path(folder).expanduser())):
        raise InputError(
            f"{str(error).removesuffix(DRAFT_HINT)} To declare its tables, see docs/types-and-times.md."
        )
    console.say(
        f"{folder} holds several tables, so their keys must be declared. Correct this draft, and add it to "
        f"{users_file()}. Then give its name to --dataset."
    )
    if json:
        return console.print_json({"draft": text})
    print(text, end="")


def inspect(
    *,
    name: Annotated[
        str | None, argument("A name from 'labor datasets', or a file or folder.", "DATASET")
    ] = None,
    dataset: Annotated[
        str | None, option("In place of DATASET, as other commands take it.", "NAME_OR_PATH", panel=GRAPH)
    ] = None,
    reading: ReadingOptions,
    json: Json = False,
) -> None:
    """Say how a dataset's files were read, and show its degrees and classes, or draft a schema."""
    from labor_cli.data import inspection
    from labor_cli.data.load import load

    if (name is None) == (dataset is None):
        raise InputError("name one dataset, as in: labor inspect demo")
    try:
        loaded = load(name or dataset or "", reading.options())
    except SeveralTables as error:
        return _print_draft(name or dataset or "", error, json)
    found = inspection.inspect(loaded)
    if json:
        return console.print_json(found)
    for text in _sentences(loaded, found):
        if text.startswith("\n"):
            print()
        console.print_text(text.removeprefix("\n"))
    for table in [*(_type_tables(found) if loaded.graph.types else ()), _degree_table(found)]:
        print()
        console.print_table(table)
    if found.class_sizes:
        print()
        console.print_table(_class_table(found))
    print()
    console.print_text(_finding(loaded))
