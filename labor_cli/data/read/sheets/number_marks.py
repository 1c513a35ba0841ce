"""Points and commas in numbers. Either may mark the decimals or group the thousands.

labor reads decimals with either mark, and no grouping. `1.500` may be 1.5 or 1500, so it is read as 1.5
only where the table gives no sign of the other.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data.arrays import from_arrow
from labor_cli.data.read.sheets.cells import Cells
from labor_cli.errors import InputError

GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(([,. '\xa0\u202f\u2019])\d{2,3})*[,. '\xa0\u202f\u2019]\d{3}([.,]\d*)?"
)
"""`1,234.5`, `1.500,25`, `1 500` and India's `1,23,456`."""
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+")
_WAY_OUT = "Save numbers with a decimal point and no grouping."


def _in_groups(mark: str) -> str:
    return rf"^[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+([.,]\d*)?$"


def with_decimal_points(cells: Cells) -> Cells:
    """A comma is taken for the decimal mark, unless it could group the thousands wherever it stands."""
    commas = from_arrow(pc.match_substring(cells.values, ","))
    if not commas.any():
        return cells
    by_comma = from_arrow(pc.match_substring_regex(cells.values, _in_groups(",")))
    by_point = from_arrow(pc.match_substring_regex(cells.values, _in_groups(".")))
    if (by_point & commas).any():
        at = int(np.argmax(by_point & commas))
        cause = f"the point in {cells.values[at].as_py()!r} groups thousands"
    elif by_comma[commas].all():
        at = int(np.argmax(commas))
        cause = f"the comma in {cells.values[at].as_py()!r} may mark decimals or thousands"
    else:
        return replace(cells, values=pc.replace_substring(cells.values, ",", "."))
    raise InputError(f"{cells.where(at // cells.width)}: {cause}. {_WAY_OUT}")


def doubt_about_points(cells: Cells, has_decimal_comma: bool, separator: str) -> str | None:
    """For a column in which every point could group thousands, as in `950`, `1.500` and `12.250`.

    Beside a decimal comma, that is refused. Elsewhere it is in doubt if no program would write
    decimals so: one that pads `1.5` to `1.500` would pad `950` too.
    """
    shape, point = (len(cells), cells.width), from_arrow(pc.find_substring(cells.values, "."))
    pointed = (point >= 0).reshape(shape)
    three_follow = (from_arrow(pc.binary_length(cells.values)) == point + 4).reshape(shape)
    for column in np.flatnonzero(pointed.any(axis=0) & (three_follow | ~pointed).all(axis=0)):
        texts, rows = cells.column(int(column)).values, np.flatnonzero(pointed[:, column])
        suspects = texts.take(pa.array(rows))
        if not pc.all(pc.match_substring_regex(suspects, _in_groups("."))).as_py():
            continue
        padded = from_arrow(pc.ends_with(suspects, "0"))
        example = int(np.argmax(padded))
        said = f"{cells.where(rows[example])}: the point in {suspects[example].as_py()!r}"
        if has_decimal_comma:
            raise InputError(f"{said} may mark thousands, as the table has decimal commas. {_WAY_OUT}")
        has_bare = pc.any(pc.match_substring_regex(texts, r"^[+-]?[1-9]\d{0,2}$")).as_py()
        if (padded.any() and has_bare) or (padded.all() and separator == ";"):
            return (
                f"{said} may mark decimals or thousands. If it marks thousands, save the numbers without it; "
                "if decimals, without the zeros at their end."
            )
    return None
