"""Guessing a whole `Schema`: first the edges, and then the data that is matched with their ids."""

from collections.abc import Iterator
from functools import partial

from labor_cli.data import limits
from labor_cli.data.formats.contents import Declared, Edges, Source, VertexTable
from labor_cli.data.formats.tables.sheets import Sheet
from labor_cli.data.infer.arrays import ArrayGuesser
from labor_cli.data.infer.edge_arrays import guess_edge_arrays, other_arrays
from labor_cli.data.infer.edge_columns import TRIPLES, holds_triples
from labor_cli.data.infer.edge_rows import guess_edge_table
from labor_cli.data.infer.guesser import Guesser
from labor_cli.data.infer.sheets import SheetGuesser
from labor_cli.data.infer.vertex_data import VertexDataGuess
from labor_cli.data.infer.vertex_kinds import doubt_about_kinds
from labor_cli.data.schema import EdgeSchema
from labor_cli.data.schema.tables import Tables
from labor_cli.data.vertices import EdgeEnds


class Guess:
    """Making one guesses its `schema`. What was doubted on the way is in the report of the contents."""

    def __init__(self, source: Source, tables: Tables) -> None:
        self._source, self._contents = source, (contents := tables.contents)
        own, row_order = [], source.options.row_order
        if isinstance(contents.edges, Edges):
            edges = EdgeSchema()
        elif isinstance(contents.edges, Sheet):
            edges = guess_edge_table(contents.edges, source.options.columns or contents.edge_columns, tables)
        else:
            edges = guess_edge_arrays(contents.edges, contents, source)
            arrays = partial(other_arrays, contents.edges, edges)
            if edges.vertex_ids:  # The other arrays then follow that list of ids.
                own, row_order = (
                    [ArrayGuesser(source.path.name, "graph", arrays, ("nodes",))],
                    row_order or "table",
                )
            else:
                own = [ArrayGuesser(source.path.name, "graph", arrays, own=True)]
        self._edges = tables.edges(edges)
        limits.check_vertices(source.path, self._edges.vertices.count)
        guessers = [*own, *map(_guesser_for, contents.vertex_data)]
        self._vertex_data = VertexDataGuess(source, tables, guessers, self._edges.vertices, row_order)
        self.schema = self._vertex_data.schema(edges)

    def _doubts_about_edges(self, ends: EdgeEnds) -> Iterator[str]:
        source, sheet, schema = self._source, self._contents.edges, self.schema.edges
        if schema.may_have_more:
            names = list(map(str, schema.ends)) if len(schema.ends) == 2 else []
            yield from doubt_about_kinds(self._edges.where.removesuffix(", edge"), names, ends)
        if not isinstance(sheet, Sheet):
            return
        if not (source.options.columns or sheet.header) and holds_triples(sheet):
            yield f"Column 3 is taken for the weights, but {sheet.path} {TRIPLES}"
        else:
            names = [sheet.names[int(column)] for column in schema.ends] if sheet.header else []
            yield from doubt_about_kinds(sheet.path, names, ends)
        is_one_to_one = ends.is_source.sum() == ends.is_target.sum() == ends.edges
        if source.rivals and is_one_to_one and ends.vertices.count > 1.5 * ends.edges > 3:
            yield f"No id repeats in {sheet.path}, as in a table of codes. {source.other_choices}"

    def review(self, ends: EdgeEnds) -> None:
        """Some doubts show only once the dataset is assembled, and all its rows have been read."""
        self._vertex_data.check_split()
        for doubt in self._doubts_about_edges(ends):
            self._contents.report.warn(doubt)
        self._vertex_data.report_the_rest()


def _guesser_for(table: VertexTable | Declared) -> Guesser:
    if isinstance(table, VertexTable):
        return SheetGuesser(table.name, "attributes", table.open, ("nodes",), table.id_column, table.keys)
    return Guesser("the dataset", "declared", [role for role, read in table._asdict().items() if read], table)
