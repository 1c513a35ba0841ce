"""A schema that is written by hand is assembled with no guessing."""

from pathlib import Path

import numpy as np

from labor_cli.data import store
from labor_cli.data.assemble import assemble
from labor_cli.data.formats.contents import Contents
from labor_cli.data.formats.tables.sheet_files import open_sheet
from labor_cli.data.report import LoadReport
from labor_cli.data.schema import EdgeSchema, RoleSchema, Schema, Selection
from labor_cli.data.schema.sheet_rows import SheetRows
from labor_cli.data.schema.tables import Tables
from labor_cli.data.store.writer import Preparation
from tests.graphs import edges_of


def test_columns_are_taken_as_the_schema_says_whatever_their_names(empty_store):
    Path("a.csv").write_text("target,weight,source\n30,2.5,10\n10,1.5,20\n")
    Path("b.csv").write_text("label,id,x,split\n7,1,30,yes\n8,0,10,no\n9,1,20,yes\n6,0,40,no\n")
    edges, people = (open_sheet(Path(name), lambda row: True, least=1) for name in ("a.csv", "b.csv"))

    def column(at, **more):
        return RoleSchema((Selection("people", (at,), id_column=2, **more),))

    schema = Schema(
        EdgeSchema(ends=(0, 2), weights=1),
        features=column(0),
        labels=column(1),
        split=column(3, parts=("train",)),
        more_vertices=("features", column(0)),
    )

    def fill(writer):
        tables = Tables(Contents(LoadReport(), edges), writer.scratch, {"people": SheetRows("b.csv", people)})
        assemble(tables, schema, writer)

    store.build("mine", fill, Preparation(), {"name": "mine"})
    dataset = store.open_stored("mine")
    assert dataset.source_ids.tolist() == [10, 20, 30, 40] and edges_of(dataset.graph) == [(0, 1), (2, 0)]
    np.testing.assert_array_equal(dataset.graph.weights, [2.5, 1.5])
    assert (dataset.features.ravel().tolist(), dataset.labels.tolist()) == ([8, 9, 7, 6], [0, 1, 1, 0])
    assert dataset.train.tolist() == [1, 2]
