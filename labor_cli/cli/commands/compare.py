"""`labor compare`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from labor_cli.cli import console
from labor_cli.cli.options import option, path_argument, switch
from labor_cli.cli.output import Json
from labor_cli.errors import InputError, LaborError
from labor_cli.results.table import Table, Value, percent, significant

if TYPE_CHECKING:
    from labor_cli.results.compare import Check

_MORE_RUNS = "Make both results with more --batches or --repeats."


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
    old: Annotated[Path, path_argument("The baseline.", "OLD.parquet")],
    new: Annotated[Path, path_argument("The result to check.", "NEW.parquet")],
    tolerance: Annotated[
        str, option("The share by which a value may move, beyond its noise.", "SHARE")
    ] = "0.01",
    timing: Annotated[bool, switch("--timing", "Judge times too.")] = False,
    timing_tolerance: Annotated[
        str | None, option("For times; implies --timing. Default: 0.2.", "SHARE")
    ] = None,
    strict: Annotated[bool, switch("--strict", "Fail too where the runs are too few to tell.")] = False,
    json: Json = False,
) -> None:
    """Check a result against a baseline. Exits with 1 on a regression, and 2 if they are not comparable."""
    from labor_cli.experiments.catalogue import read_result
    from labor_cli.results import compare
    from labor_cli.results.gate import Verdict

    slack = _share(timing_tolerance or "0.2", "--timing-tolerance") if timing or timing_tolerance else None
    before, after = read_result(old), read_result(new)
    checks = compare.compare(before, after, _share(tolerance, "--tolerance"), slack)
    if slack is not None and before.provenance["hardware"] != after.provenance["hardware"]:
        console.say(
            "These results come from different hardware, so their times may differ for that reason alone."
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
        console.say(f"The runs are too few to tell whether {_listed(unsure)} moved. {_MORE_RUNS}")
    if failed := [check for check in checks if check.regression]:
        certain = any(check not in unsure for check in failed)
        raise LaborError(f"{'regression' if certain else 'a change too large to pass'} in {_listed(failed)}.")
    if strict and unsure:
        raise LaborError(
            f"--strict passes only what the runs can tell, and {len(unsure)} values are in doubt."
        )
