"""`labor report`."""

from pathlib import Path
from typing import Annotated

from labor_cli import files
from labor_cli.cli import console
from labor_cli.cli.options import OUTPUT, argument, option
from labor_cli.cli.output import ExportOptions, Force, Json, check_writable
from labor_cli.errors import InputError
from labor_cli.units import counted

MAIN_OPTIONS = ("--out", "--format")


def report(
    *,
    paths: Annotated[
        list[Path] | None, argument("Result files or folders. Default: results.", "FILES_OR_FOLDER")
    ] = None,
    out: Annotated[
        Path | None,
        option(
            "Write a page, with its figures and tables in a folder beside it. Default: print the tables.",
            "FILE.html",
            panel=OUTPUT,
        ),
    ] = None,
    export: ExportOptions,
    force: Force = False,
    json: Json = False,
) -> None:
    """Print stored results as tables, or write them as a page with figures."""
    from labor_cli.experiments.catalogue import read_all
    from labor_cli.results import report
    from labor_cli.results.across import sections_across
    from labor_cli.results.fields import to_json

    suffixes = export.suffixes()
    if export.formats and not out:
        raise InputError("--format needs --out, beside which the files are written.")
    if out:
        if out.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--out takes an .html file, not {out}. Choose other formats with --format.")
        check_writable(out, force)
    results = report.grouped(read_all(paths or [Path("results")]))
    sections = sections_across(results, bool(out), fewest_datasets=2)
    sections += [report.section_of(result, with_figures=bool(out)) for result in results]
    if json:
        console.print_json(
            [to_json(record) | {"kind": each.kind.name} for each in results for record in each.records]
        )
    elif not out:
        console.print_sections(sections)
    if out:
        from labor_cli.results.page import contents, page

        folder = out.with_name(f"{out.stem}_files")
        count = len(report.export(sections, folder, suffixes))
        files.write_text(out, page(sections, "Sampler report"))
        if not json:
            console.print_text(contents(sections))
        console.say(f"Wrote {out}, and {counted(count, 'file', 'files')} in {folder}")
