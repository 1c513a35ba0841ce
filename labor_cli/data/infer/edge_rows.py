"""What the rows of an edge list put in doubt. The first may be a header or counts, and all may be triples."""

from itertools import permutations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from labor_cli.data import ids, limits
from labor_cli.data.arrays import from_arrow
from labor_cli.data.build.edge_spill import EdgeSpill
from labor_cli.data.build.keys import IdCheck
from labor_cli.data.infer.edge_columns import FEW_ROWS, EdgeColumns, holds_triples
from labor_cli.data.infer.edge_kinds import Ends
from labor_cli.data.infer.edge_times import holds_dates, holds_times
from labor_cli.data.read.sheets.sheet import Sheet
from labor_cli.data.read.sheets.text_rules import is_number
from labor_cli.data.report import LoadReport
from labor_cli.data.vertices import Vertices
from labor_cli.data.vocabulary import is_edge_header
from labor_cli.errors import InputError
from labor_cli.graph import Array

_FEW_EDGES = 5
"""Among fewer, a first edge often has the look of counts by chance."""
_FEW_IDS = 10
_AS_TRIPLES = "pass --read-as triples --columns HEAD,RELATION,TAIL."
_HEADER_WORDS = ["source", "src", "from", "start", "target", "tgt", "dst", "dest", "to", "end"]


def _are_alike(ends: Array, thirds: Array) -> bool:
    """Whether two sets of whole numbers could be ids of the same vertices."""
    low, high = sorted((int(ends.max()), int(thirds.max())))
    have_no_gap = high + 1 - len(np.union1d(ends, thirds)) <= 1 + high // 100 and thirds.max() == high
    return high <= 2 * low or have_no_gap or len(str(min(ends.min(), thirds.min()))) == len(str(high))


def _overlap(one: Array, other: Array) -> float:
    return len(np.intersect1d(one, other)) / len(np.union1d(one, other))


def _hold_one_kind(end_ids: Array, thirds: Array, odd_ids: Array | None, odd_count: int) -> bool:
    """Whether an end's ids go with the third column, rather than with the other end, which is the odd one."""
    if 2 * odd_count <= min(len(end_ids), len(thirds)) and _are_alike(end_ids, thirds):
        return True
    with_odd = 0 if odd_ids is None else _overlap(end_ids, odd_ids)
    return len(thirds) >= _FEW_IDS and _overlap(end_ids, thirds) > max(0.5, 2 * with_odd)


class EdgeRows:
    """A table of edges after its first pass. `keys` has the id of each code."""

    def __init__(self, sheet: Sheet, columns: EdgeColumns, spill: EdgeSpill, check: IdCheck) -> None:
        self._sheet, self._columns, self._spill, self._check = sheet, columns, spill, check
        self._spellings = spill.spaces[0].spellings
        if spill.unreadable_weight:
            raise InputError(f"{spill.unreadable_weight} {self._without_weights()}")
        try:
            self.keys = check.ids_of(self._spellings)
        except InputError as error:
            if not check.way_out or columns.relation is not None or sheet.width < 3:
                raise
            if not holds_triples(sheet):
                raise InputError(f"{error} If a column names relations, {_AS_TRIPLES}") from error
            raise InputError(
                f"{sheet.path} seems to hold triples of a head, a relation and a tail. To read it so, pass "
                "--read-as triples. To read it without the relations, pass --columns 1,3."
            ) from error

    def _without_weights(self) -> str:
        """The way out, if the third column is no weight."""
        way_out = f"To ignore the weights, pass {self._columns._replace(weight=None).option}."
        are_words = not any(map(is_number, self._sheet.sample_of(self._columns.weight or 0)))
        return f"{way_out} If the rows are triples, {_AS_TRIPLES}" if are_words else way_out

    def skip_count_line(self, is_plain: bool, report: LoadReport) -> Vertices | None:
        """The first line may give the numbers of vertices and edges: `n m`, or `n n m` as in Matrix Market.

        Returns the vertices, if it tells which they are.
        """
        sheet, keys, rest = self._sheet, self.keys, self._spill.length - 1
        are_whole = all(cell.isdecimal() and len(cell) < 19 for cell in sheet.sample[0])
        if sheet.header or not are_whole or sheet.width > 3 or ids.is_text(keys) or not rest:
            return None
        *sizes, m = map(int, sheet.sample[0])
        if rest not in (m, 2 * m):
            return None
        n, is_used = max(sizes), np.zeros(len(keys), bool)
        for at, codes in enumerate(self._spill.batches()):
            is_used[codes[0 if at else 1 :]] = True
        used = from_arrow(keys)[is_used]
        first = next((first for first in (0, 1) if first <= used.min() and used.max() < first + n), None)
        if (first is None and len(used) != n) or (rest < _FEW_EDGES and is_used[:2].any()):
            return None
        if is_used.all() or min(sizes) != n or not is_plain:
            raise InputError(
                f"{sheet.path}, line {sheet.first_line}: {' '.join(sheet.sample[0])} may be the numbers of "
                "vertices and edges, or an edge. Put # before the line if they are counts, or pass "
                f"{self._columns.option} if they are an edge."
            )
        report.remark(f"The first line of {sheet.path} holds its counts, {n:,} vertices and {m:,} edges.")
        self._spill.rows_skipped = 1
        if first is None or (used.min() > 0 and used.max() < n):  # Those without edges have unknown ids.
            return None
        limits.check_vertices(sheet.path, n)
        return Vertices(n, pa.array(np.arange(n) + first))

    def _recurring(self) -> list[bool]:
        """For each id of the first row, whether a different row has it too."""
        found = np.zeros(2, bool)
        for at, pairs in enumerate(self._spill.batches()):
            if at == 0:
                first = pairs[0]
            others = pairs[(pairs[:, 0] != first[0]) | (pairs[:, 1] != first[1])]
            found |= [(others == code).any() for code in first]
            if found.all():
                break
        return found.tolist()

    def _may_have_own_header(self) -> bool:
        """Among names, an unknown header shows only in that no other row has its words."""
        sheet, columns = self._sheet, self._columns
        first = [sheet.sample[0][at] for role, at in columns.by_role.items() if role != "relation"]
        are_words = not any(map(str.isdigit, "".join(first)))
        return are_words and not sheet.header and len(self._spellings) > 2 and not any(self._recurring())

    def _may_have_pandas_header(self) -> bool:
        """A first row of 0,1 is most often an edge. Not so if the other ids are far from those, or are names.

        Nor if 0 is the one id that has a single edge, as when the others count from 1.
        """
        sheet, keys = self._sheet, self.keys
        first, *rest = sheet.sample
        if sheet.header or not rest or first != [str(column) for column in range(sheet.width)]:
            return False
        if sheet.width == 3 and all("." in row[2] for row in rest):
            return True
        if len(keys) <= 3 or self._recurring()[0]:
            return False
        if not pc.any(pc.is_in(*ids.alike(pa.array([2]), keys))).as_py():
            return True
        uses = sum(np.bincount(codes.ravel(), minlength=len(keys)) for codes in self._spill.batches())
        return len(keys) > _FEW_IDS and bool(np.min(uses, where=np.arange(len(keys)) > 0, initial=2) > 1)

    def _other_header(self) -> list[str]:
        """Two ids, first met together, that could name the source and the target."""
        spellings = self._spellings
        if not self._sheet.header or not ids.is_text(spellings):
            return []
        for at in np.flatnonzero(from_arrow(pc.is_in(pc.ascii_lower(spellings), pa.array(_HEADER_WORDS)))):
            if is_edge_header(row := spellings[int(at) : int(at) + 2].to_pylist()):
                return list(row)
        return []

    def check_rows(self) -> None:
        """Stop at a row that may be no edge."""
        sheet, columns = self._sheet, self._columns
        first, as_edge = sheet.sample[0], columns.option
        if self._may_have_own_header():
            names = (first[at] for at in (columns.source, columns.relation, columns.target) if at is not None)
            raise InputError(
                f"{sheet.path}: the first row, {first[columns.source]!r} and {first[columns.target]!r}, may "
                f"be a header or an edge. Pass --columns {','.join(names)} for a header, or {as_edge} for an "
                "edge."
            )
        way_out = f"Remove it if it is a header, or pass {as_edge} if it is an edge."
        if self._may_have_pandas_header():
            doubt = "may be the header that pandas gives to unnamed columns, or an edge"
            raise InputError(f"{sheet.path}: the first row, {','.join(first)}, {doubt}. {way_out}")
        if row := self._other_header():
            where = self._check.first_use(row[0])
            raise InputError(f"{where}: {','.join(row)} may be a second header or an edge. {way_out}")

    def check_titles(self) -> None:
        """Stop if a line that was taken for a title may be an edge."""
        sheet = self._sheet
        known = {row[at] for row in sheet.sample for at in self._columns[:2]}
        for title in (row for row in sheet.titles if len(row) == sheet.width):
            if all(title[at] in known - {""} for at in self._columns[:2]):
                raise InputError(
                    f"{sheet.path}: {','.join(title)[:60]!r} is above the header, so it may be a title or an "
                    "edge. Remove it if it is a title; otherwise put the header above it."
                )

    def _whole_weights(self) -> Array:
        """The different weights that are whole numbers."""
        by_batch = [from_arrow(pc.unique(each)) for each in self._spill.batches("weights")]
        weights = np.unique(np.concatenate(by_batch))
        return weights[(np.abs(weights) < 2**63) & (weights == np.floor(weights))].astype(np.int64)

    def check_third_column(self, ends: Ends) -> None:
        """Stop if what is taken for the weights may be an end, while an end is a relation or a time."""
        sheet, columns = self._sheet, self._columns
        masks = {columns.target: ends.is_target, columns.source: ends.is_source}
        if columns.weight is None:
            return
        if not all(cell.removesuffix(".0").isdecimal() for cell in sheet.sample_of(columns.weight)):
            return
        thirds, numbers = self._whole_weights(), {at: ends.numbers_among(mask) for at, mask in masks.items()}
        for odd, end in permutations(masks):
            count, end_ids = int(masks[odd].sum()), numbers[end]
            is_star = count == 1 and masks[end].sum() == ends.edges
            if end_ids is None or not len(thirds) or is_star:
                continue
            is_time = holds_times(sheet, odd) and not holds_times(sheet, end)
            is_odd = is_time or _hold_one_kind(end_ids, thirds, numbers[odd], count)
            if (is_odd and ends.edges >= FEW_ROWS) or holds_dates(sheet, odd):
                pair = EdgeColumns(end, columns.weight)
                raise InputError(
                    f"{sheet.path}: {sheet.title(columns.weight)} may hold the targets and not weights, with "
                    f"a relation or a time in {sheet.title(odd)}. For triples of a head, a relation and a "
                    f"tail, pass --read-as triples {pair._replace(relation=odd).option}. For times, pass "
                    f"{pair.option} --time-column {odd + 1}. For weights, pass {columns.option}."
                )

    def check_order_of_triples(self, ends: Ends) -> None:
        """Stop if the middle column has far more values than an outer one, which may then be the relation."""
        sheet, columns = self._sheet, self._columns
        if columns.relation is None or sheet.header or ends.edges < FEW_ROWS:
            return
        relations = len(sheet.distinct(columns.relation))
        heads, tails = np.count_nonzero(ends.is_source), np.count_nonzero(ends.is_target)
        if relations >= 2 * min(heads, tails):
            first, middle, last = columns.source, columns.relation, columns.target
            other = EdgeColumns(middle, last, relation=first)
            other = other if heads <= tails else EdgeColumns(first, middle, relation=last)
            raise InputError(
                f"{sheet.path} has {relations:,} relations in {sheet.title(middle)}, for {heads:,} heads and "
                f"{tails:,} tails, so its columns may be in another order. Name the head, the relation and "
                f"the tail: pass --read-as triples with {other.option}, or with {columns.option}."
            )
