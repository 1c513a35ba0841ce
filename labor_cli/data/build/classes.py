"""Labels: class codes of any kind, which are numbered from 0, or amounts."""

import re
import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.options import NONE
from labor_cli.data.read.rows import VertexRows
from labor_cli.data.read.sheets.cells import Cells
from labor_cli.data.read.sheets.number_marks import GROUPED, doubt_about_points, with_decimal_points
from labor_cli.data.read.sheets.text_rules import MISSING, is_missing, is_number
from labor_cli.data.report import some
from labor_cli.errors import InputError
from labor_cli.graph import Array

_UNKNOWN = {"unknown", "unlabelled", "unlabeled"}
_WITH_A_UNIT = re.compile(r"[-+\u2212($€£]*\d[\d,']{0,30}(\.\d+)?(,\d+)?( ?[%)$€£]| \w{1,4})?")
_FEW_CLASSES = 50
"""Up to this many whole numbers or names can be classes, however few the vertices are."""
_FEW_AMOUNTS = 20
"""More numbers than this are amounts, unless they count up as codes do."""


class Classes(NamedTuple):
    """`labels` has a class per row, or -1; or it is a matrix of zeros and ones.

    Amounts, such as prices, are `targets`. They are `labels` too only if the user insists.
    """

    labels: Array | None
    names: list[str]
    remark: str = ""
    targets: Array | None = None
    no_class: str = ""
    """The negative code that was taken to mean unlabelled, without the user's word."""


def _as_number(word: str) -> Decimal | None:
    found = Decimal(word.replace(",", ".")) if is_number(word) and len(word) < 40 else None
    return found if found is not None and found.is_finite() and abs(found.adjusted()) < 40 else None


def _spelled(word: str) -> str:
    """1, 1.0 and 1e0 are one class. 1.1 and 1.10 are two, as the numbers of sections are."""
    number = _as_number(word)
    if number is None:
        return unicodedata.normalize("NFC", word)
    return str(int(number)) if number == int(number) else word.replace(",", ".")


def _distinct(values: Array, where: str) -> tuple[list[str], Array]:
    """The spellings that occur, and each row's position among them."""
    if values.dtype.kind in "OUS":
        encoded = pa.array(values.astype(str) if values.dtype.kind == "S" else values).dictionary_encode()
        limits.check_classes(where, len(encoded.dictionary))
        words = [_spelled(word.strip()) for word in encoded.dictionary.to_pylist()]
        return words, from_arrow(encoded.indices)
    if values.dtype.kind not in "fiub":
        raise InputError(f"{where}: labels must be numbers or names, not {values.dtype}.")
    distinct = np.unique(values)
    limits.check_classes(where, len(distinct))
    return [_spelled(str(each)) for each in distinct], np.searchsorted(distinct, values)


def _may_be_no_label(code: str, where: str, otherwise: str) -> InputError:
    return InputError(
        f"{code} in {where} may be {otherwise}, or mean that there is none. Pass --unlabelled none if it is "
        f"{otherwise}, and --unlabelled {code} if not."
    )


def _without_a_class(codes: set[str], said: str, where: str) -> tuple[set[str], str]:
    """The codes that mean unlabelled, and the negative one among them unless the user `said` which."""
    if said:
        named = set() if said == NONE else {_spelled(word.strip()) for word in said.split(",")}
        return {code for code in codes if code in named or code.lower() in ("", "nan")}, ""
    absent = {code for code in codes if is_missing(code) or code.lower() in _UNKNOWN}
    words = {code for code in codes - absent if _as_number(code) is None}
    if {word.lower() for word in words} <= {"none", "-"} and len(codes - absent) > len(words):
        absent, words = absent | words, set()
    negative = {code for code in codes - absent if not words and code.startswith("-")}
    if "NA" in absent and words and all(len(word) == 2 and word.isupper() for word in words):
        raise _may_be_no_label("NA", where, "a class")
    # One negative code beside two classes or more marks the unlabelled. In -1 and +1, it is a class.
    if len(negative) != 1 or len(codes - absent) <= 2:
        return absent, ""
    (code,) = negative
    if -Decimal(code) == max(map(Decimal, codes - absent)):  # As on a scale of -1, 0 and 1.
        raise _may_be_no_label(code, where, "a class")
    return absent | negative, code


def _check_are_few(names: list[str], labelled: int, where: str) -> None:
    """Amounts that could not be read as numbers must not pass for classes."""
    fractions = any(number and number != int(number) for number in map(_as_number, names))
    odd = [name for name in names if _as_number(name) is None]
    written = [name for name in names if _WITH_A_UNIT.fullmatch(name)]
    are_whole = all(map(str.isdecimal, written))
    are_codes = are_whole and not _are_amounts(np.unique(np.array(written, float)), labelled)
    are_amounts = odd and len(written) > max(_FEW_AMOUNTS, len(names) / 2) and not are_codes
    if are_amounts or len(names) > (labelled / 4 if fractions else max(_FEW_CLASSES, labelled / 2)):
        raise InputError(
            f"{where} has {len(names):,} different values in {labelled:,} rows, such as "
            f"{(odd or names)[-1][:40]!r}. Those are neither classes nor all numbers. Save amounts as plain "
            "numbers, and name a word that means no label in --unlabelled."
        )


def _check_are_classes(names: list[str], labels: Array, where: str) -> None:
    way_out = " To take every value as a class, name the labels in --labels-from."
    words = [name for name in names if _as_number(name) is None]
    if len(words) == 1 and len(names) > 2:
        raise InputError(
            f"{where}: {words[0][:40]!r} is not a number, as the other labels are. If it means unlabelled, "
            f"name it in --unlabelled.{way_out}"
        )
    seen: dict[str, str] = {}
    for name in words:
        twin = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if twin != name:
            raise InputError(
                f"{where}: {twin!r} and {name!r} may be one class or two. Spell them alike.{way_out}"
            )
    for at, name in enumerate(names):
        if name.lower() in ("label", "labels", "class", "target") and np.count_nonzero(labels == at) == 1:
            raise InputError(f"{where}: {name!r} may be a second header. If so, remove it.{way_out}")


def _from_codes(values: Array, where: str, unlabelled: str, insist: bool) -> Classes:
    codes, which = _distinct(values, where)
    absent, no_class = _without_a_class(set(codes), unlabelled, where)
    names = sorted(set(codes) - absent)
    if all(_as_number(name) is not None for name in names):
        names.sort(key=Decimal)
    if not names:
        raise InputError(f"{where} gives no vertex a class.")
    number = {name: at for at, name in enumerate(names)}
    labels = np.array([number.get(code, -1) for code in codes], np.int32)[which]
    if not insist or not all(name.lstrip("-").isdecimal() for name in names):
        _check_are_few(names, int((labels >= 0).sum()), where)
    if not insist or any("." in name and _as_number(name) for name in names):
        _check_are_classes(names, labels, where)
    renumbered = names != [str(at) for at in range(len(names))]
    remarks = [f"classes {some(names, 4)} numbered from 0"] if renumbered else []
    remarks += [f"{code} means unlabelled" for code in sorted(absent) if not is_missing(code)]
    return Classes(labels, names, "; ".join(remarks), no_class=no_class)


def _read_numbers(cells: Cells, where: str) -> Array | None:
    """None if they are names. Numbers whose thousands are, or may be, grouped are refused."""
    try:
        numbers = with_decimal_points(cells).numbers(np.float64)
    except InputError:
        words = cells.values.unique().to_pylist()
        grouped = [word for word in words if GROUPED.fullmatch(word)]
        if not grouped or not all(is_number(word) or GROUPED.fullmatch(word) for word in words):
            return None
        raise InputError(
            f"{where}: {grouped[0]!r} may have its thousands grouped. Save numbers with a decimal point and "
            "no grouping."
        ) from None
    if doubt := doubt_about_points(cells, bool(pc.any(pc.match_substring(cells.values, ",")).as_py()), ""):
        raise InputError(doubt)
    return numbers


def _as_numbers(values: Array, where: str, unlabelled: str) -> Array | None:
    """With NaN for what is missing. None unless all the rest are finite numbers."""
    named = [] if unlabelled in ("", NONE) else [word.strip().lower() for word in unlabelled.split(",")]
    if values.dtype.kind in "OU":
        words = pc.utf8_trim_whitespace(pa.array(values, pa.string()))
        cells = Cells(Path(where), words, 1, np.arange(len(values)) + 1, "row")
        if (read := _read_numbers(cells.replacing([*MISSING, *_UNKNOWN, *named], "nan"), where)) is None:
            return None
        values = read
    if values.dtype.kind not in "fiu" or np.isinf(values).any():
        return None
    numbers = values.astype(np.float64).ravel()
    numbers[np.isin(numbers, [float(_as_number(word) or 0) for word in named if is_number(word)])] = np.nan
    return numbers


def _are_amounts(distinct: Array, rows: int) -> bool:
    """The codes of many classes count up from 0 or 1, with few gaps. Prices, counts and ages do not."""
    if np.count_nonzero(distinct < 0) == 1:  # It may mark the unlabelled.
        distinct = distinct[1:]
    if (distinct % 1).any():
        return len(distinct) > min(_FEW_AMOUNTS, rows / 4)
    count_up = len(distinct) > 0 and distinct[0] <= 1 and distinct[-1] - distinct[0] < 2 * len(distinct)
    return len(distinct) > (max(_FEW_CLASSES, rows / 2) if count_up else _FEW_AMOUNTS)


def _from_column(values: Array, where: str, unlabelled: str, insist: bool, are_amounts: bool) -> Classes:
    numbers = _as_numbers(values, where, unlabelled)
    known = np.zeros(0) if numbers is None else numbers[~np.isnan(numbers)]
    distinct = np.unique(known)
    if not (len(known) if are_amounts else _are_amounts(distinct, len(known))):
        return _from_codes(values, where, unlabelled, insist)
    remark, low = f"a numeric target, from {distinct[0]:,.11g} to {distinct[-1]:,.11g}", distinct[0]
    is_like_a_code = low in (-1, -9, -99, -999, -9999) or np.count_nonzero(known == low) > 1
    if not (unlabelled or are_amounts) and low < 0 <= distinct[1:].min(initial=0) and is_like_a_code:
        raise _may_be_no_label(f"{low:.11g}", where, "an amount")
    most = len(known) / 4 if (distinct % 1).any() else limits.MAX_CLASSES
    if insist and len(distinct) <= most:
        return _from_codes(values, where, unlabelled, True)._replace(remark=remark, targets=numbers)
    return Classes(None, [], remark, numbers)


def _from_matrix(values: Array, names: list[str], where: str) -> Classes:
    if values.dtype.kind not in "fiub":
        raise InputError(f"{where}: labels in several columns must be zeros and ones.")
    absent = np.isnan(values) if values.dtype.kind == "f" else np.zeros((len(values), 1), bool)
    ones = values == 1
    if not any((ones | absent | (values == off)).all() for off in (0, -1)):
        raise InputError(f"{where}: labels in several columns must be zeros and ones.")
    names = names or [str(column) for column in range(values.shape[1])]
    if ones.sum(axis=1).max() <= 1:
        used = ones.any(axis=0)
        if not used.any():
            raise InputError(f"{where} gives no vertex a class.")
        labels = np.where(ones.any(axis=1), ones[:, used].argmax(axis=1), -1)
        return Classes(labels, [name for name, kept in zip(names, used, strict=True) if kept], "one-hot")
    if absent.any():
        raise InputError(
            f"{where}, row {np.argmax(absent.any(axis=1)) + 1}: a label is missing. Where a vertex can have "
            "several classes, each column must say 0 or 1 for every vertex."
        )
    return Classes(ones, names, "several classes per vertex")


def number_classes(rows: VertexRows, unlabelled: str, insist: bool, are_amounts: bool = False) -> Classes:
    """`unlabelled` is the option of that name. To `insist` is to say that every value is a class."""
    values, where = rows.whole(), rows.where
    if values.ndim == 2 and values.shape[1] > 1:
        return _from_matrix(values, rows.names, where)
    if values.ndim > 2 or not values.size:
        raise InputError(f"{where}: labels must be a vector or a matrix, not of shape {values.shape}.")
    return _from_column(values.ravel(), where, unlabelled, insist, are_amounts)


def with_own_numbers(found: Classes) -> Classes:
    """Classes that are small whole numbers keep those, whatever gaps there are between them."""
    are_numbers = all(name.isdecimal() and int(name) < limits.MAX_CLASSES for name in found.names)
    if found.labels is None or found.labels.ndim > 1 or not are_numbers:
        return found
    labels = np.array([*map(int, found.names), -1], np.int32)[found.labels]
    return found._replace(labels=labels, names=[], remark="" if found.targets is None else found.remark)
