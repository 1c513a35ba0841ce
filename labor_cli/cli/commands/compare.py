"""`labor compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from labor_cli.cli import console
from labor_cli.cli.options import argument, option, switch
from labor_cli.cli.output import Json
from labor_cli.errors import InputError, LaborError
from labor_cli.results.table import Table, Value, percent, significant
from labor_cli.units import counted

if TYPE_CHECKING:
    from labor_cli.results.compare import Check
    from labor_cli.results.result import Effort

MAIN_OPTIONS = ("--tolerance", "--timing", "--strict")


def _share(text: str, flag: str) -> float:
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"{flag} must be a share such as 0.01 or 1%, not {text}.")
    return value


def _listed(checks: list["Check"]) -> str:
    names = [f"{check.quantity} of {check.sampler}" for check in checks]
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")


def _too_few(unsure: list["Check"], effort: "Effort | None") -> str:
    needs = [check.needs for check in unsure if check.needs]
    remedy = "Make both results with the same --seed, or raise --tolerance."
    if effort and len(needs) == len(unsure):
        remedy = f"Make both results with --{effort.setting} {max(needs)} or more."
    return f"The runs are too few to tell whether {_listed(unsure)} moved. {remedy}"


def _table(checks: list["Check"], title: str) -> Table:
    rows: list[list[Value]] = []
    for check in checks:
        old, new = check.old, check.new
        change = (new - old) / abs(old) if old and new is not None else None
        figures = significant(old), significant(new), percent(change)
        rows.append([check.sampler, check.quantity, *figures, check.verdict])
    columns = ["sampler", "quantity", "old", "new", "change", "verdict"]
    return Table("compare", f"{title}: values that moved, or may have", columns, rows, labels=2)


def compare(
    old: Annotated[Path, argument("The baseline.", "OLD.parquet")],
    new: Annotated[Path, argument("The result to check.", "NEW.parquet")],
    tolerance: Annotated[
        str, option("The share by which a value may move, beyond its noise.", "SHARE")
    ] = "0.01",
    timing: Annotated[bool, switch("--timing", "Judge times too.")] = False,
    timing_tolerance: Annotated[
        str | None, option("For times; implies --timing. Default: 0.2.", "SHARE")
    ] = None,
    strict: Annotated[
        bool,
        switch("--strict/--no-strict", "Fail, or pass, where the runs are too few to tell. Default: fail."),
    ] = True,
    json: Json = False,
) -> None:
    """Check a result against a baseline. Exits with 1 unless it passes, and 2 if they are not comparable."""
    from labor_cli.experiments.catalogue import read_result
    from labor_cli.results import compare
    from labor_cli.results.gate import Verdict

    slack = _share(timing_tolerance or "0.2", "--timing-tolerance") if timing or timing_tolerance else None
    before, after = read_result(old), read_result(new)
    checks = compare.compare(before, after, _share(tolerance, "--tolerance"), slack)
    processors = [result.provenance["hardware"]["cpu"] for result in (before, after)]
    if slack is not None and strict and len(set(processors)) > 1:
        raise InputError(
            f"the times come from different processors: {' against '.join(processors)}. Make the baseline on "
            "this machine, or leave out --timing. To judge them all the same, pass --no-strict."
        )
    moved = [check for check in checks if check.verdict != Verdict.AGREES]
    unsure = [check for check in moved if check.verdict == Verdict.CANNOT_TELL]
    if json:
        console.print_json(checks)
    else:
        if moved:
            console.print_table(_table(moved, after.dataset.title))
        print(f"{len(checks) - len(moved)} of {len(checks)} values agree within noise and tolerance.")
    if unsure:
        console.say(_too_few(unsure, before.kind.effort))
    if failed := [check for check in checks if check.regression]:
        certain = any(check not in unsure for check in failed)
        raise LaborError(f"{'regression' if certain else 'a change too large to pass'} in {_listed(failed)}.")
    if strict and unsure:
        raise LaborError(
            f"the gate cannot judge {counted(len(unsure), 'value', 'values')}. --no-strict lets those pass."
        )
