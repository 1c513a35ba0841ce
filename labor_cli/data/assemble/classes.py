"""Labels: class codes of any kind, which are numbered from 0, or amounts."""

import unicodedata
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.formats.tables.cells import Cells
from labor_cli.data.formats.tables.number_marks import with_decimal_points
from labor_cli.data.formats.tables.text_rules import MISSING, is_missing, is_number
from labor_cli.data.options import NONE
from labor_cli.data.report import some
from labor_cli.errors import InputError
from labor_cli.graph import Array

TAKEN_FOR_UNLABELLED = "is taken to mean unlabelled"
_UNKNOWN = {"unknown", "unlabelled", "unlabeled"}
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
    warning: str = ""
    targets: Array | None = None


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


def _without_a_class(codes: set[str], said: str) -> tuple[set[str], str]:
    """The codes that mean unlabelled, and a warning if that is a guess."""
    if said:
        named = set() if said == NONE else {_spelled(word.strip()) for word in said.split(",")}
        return {code for code in codes if code in named or code.lower() in ("", "nan")}, ""
    absent = {code for code in codes if is_missing(code) or code.lower() in _UNKNOWN}
    words = {code for code in codes - absent if _as_number(code) is None}
    if {word.lower() for word in words} <= {"none", "-"} and len(codes - absent) > len(words):
        absent, words = absent | words, set()
    negative = {code for code in codes - absent if not words and code.startswith("-")}
    # One negative code beside two classes or more marks the unlabelled. In -1 and +1, it is a class.
    if len(negative) == 1 and len(codes - absent) > 2:
        absent |= negative
    like_na = {"NA"} if words and all(len(word) == 2 and word.isupper() for word in words) else set()
    guessed = sorted(code for code in absent if code.lower() in _UNKNOWN or code in negative | like_na)
    way_out = "If it is a class, pass --unlabelled none."
    return absent, f"The label {some(guessed)} {TAKEN_FOR_UNLABELLED}. {way_out}" if guessed else ""


def _check_are_classes(names: list[str], labelled: int, where: str) -> None:
    way_out = " To take every value as a class, name the labels in --labels-from."
    numbers = [number for number in map(_as_number, names) if number is not None]
    fractions = any(number != int(number) for number in numbers)
    if len(names) > (labelled / 4 if fractions else max(_FEW_CLASSES, labelled / 2)):
        raise InputError(
            f"{where} has {len(names):,} different values in {labelled:,} rows, such as {names[-1][:40]!r}. "
            "Those are neither classes nor all numbers."
        )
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


def _doubt_about_a_header(names: list[str], labels: Array, where: str) -> str:
    for at, name in enumerate(names):
        if name.lower() in ("label", "labels", "class", "target") and np.count_nonzero(labels == at) == 1:
            return f"{name!r} in {where} is taken for a class. If it is a second header, remove it."
    return ""


def _from_codes(values: Array, where: str, unlabelled: str, insist: bool) -> Classes:
    codes, which = _distinct(values, where)
    absent, warning = _without_a_class(set(codes), unlabelled)
    names = sorted(set(codes) - absent)
    if all(_as_number(name) is not None for name in names):
        names.sort(key=Decimal)
    if not names:
        raise InputError(f"{where} gives no vertex a class.")
    number = {name: at for at, name in enumerate(names)}
    labels = np.array([number.get(code, -1) for code in codes], np.int32)[which]
    if not insist or any("." in name and _as_number(name) for name in names):
        _check_are_classes(names, int((labels >= 0).sum()), where)
    renumbered = names != [str(at) for at in range(len(names))]
    remark = f"classes {some(names, 4)} numbered from 0" if renumbered else ""
    doubts = [warning, _doubt_about_a_header(names, labels, where)]
    return Classes(labels, names, remark, " ".join(filter(None, doubts)))


def _as_numbers(values: Array, unlabelled: str) -> Array | None:
    """With NaN for what is missing. None unless all the rest are finite numbers."""
    named = [] if unlabelled in ("", NONE) else [word.strip().lower() for word in unlabelled.split(",")]
    if values.dtype.kind in "OU":
        cells = Cells(
            Path(), pc.utf8_trim_whitespace(pa.array(values, pa.string())), 1, np.arange(len(values))
        )
        try:
            values = with_decimal_points(cells.replacing([*MISSING, *_UNKNOWN, *named], "nan")).numbers(
                np.float64
            )
        except InputError:
            return None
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


def _from_column(values: Array, where: str, unlabelled: str, insist: bool) -> Classes:
    numbers = _as_numbers(values, unlabelled)
    known = np.zeros(0) if numbers is None else numbers[~np.isnan(numbers)]
    if not _are_amounts(distinct := np.unique(known), len(known)):
        return _from_codes(values, where, unlabelled, insist)
    remark, warning = f"a numeric target, from {distinct[0]:,.11g} to {distinct[-1]:,.11g}", ""
    if not unlabelled and distinct[0] in (-1, -9, -99, -999, -9999) and distinct[1:].min(initial=0) >= 0:
        warning = (
            f"{distinct[0]:g} in {where} is taken for an amount. If it means that there is none, pass "
            f"--unlabelled {distinct[0]:g}."
        )
    most = len(known) / 4 if (distinct % 1).any() else limits.MAX_CLASSES
    if insist and len(distinct) <= most:
        return _from_codes(values, where, unlabelled, True)._replace(remark=remark, targets=numbers)
    return Classes(None, [], remark, warning, numbers)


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


def number_classes(values: Array, columns: list[str], where: str, unlabelled: str, insist: bool) -> Classes:
    """`unlabelled` is the option of that name. To `insist` is to say that every value is a class."""
    if values.ndim == 2 and values.shape[1] > 1:
        return _from_matrix(values, columns, where)
    if values.ndim > 2 or not values.size:
        raise InputError(f"{where}: labels must be a vector or a matrix, not of shape {values.shape}.")
    return _from_column(values.ravel(), where, unlabelled, insist)
