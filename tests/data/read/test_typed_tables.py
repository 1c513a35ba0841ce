"""The quick ways through a table give what the rules for text give."""

import random
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from labor_cli import InputError, load_dataset
from labor_cli.data.read.sheets import lines, text_sheet
from labor_cli.data.read.sheets.cells import Columns
from labor_cli.data.read.sheets.clean_csv import clean_columns
from labor_cli.data.read.sheets.sheet_files import open_sheet

ODD_LINES = [
    *["007,1", "1,00", "+1,2", "-1,2", "1.0,2", "0x10,1", "1e3,2", f"{2**63},1", "a,b", "NA,null", "é,1"],
    *["", ",", "1,", ",1", "1", "1,2,", "1,2,3", " 1, 2", "1,,2", "1,2\r", "1,2\r3,4", "1,\0"],
    *["# remark", "#3,4", "%", '"1","2"', '"a\nb",3', '"open,3', "source,target", "TARGET,SOURCE"],
]


def outcome(path):
    """The cells with their lines, and all that was said of them."""
    try:
        sheet = open_sheet(path, lambda row: "source" in row, least=2)
        blocks = list(sheet.blocks([1, 0]))
    except InputError as error:
        return str(error)
    cells = [cell for block in blocks for cell in block.values.to_pylist()]
    return (
        cells,
        [line for block in blocks for line in block.lines],
        sheet.remarks | sheet.doubts,
        sheet.hidden,
    )


@pytest.mark.parametrize("separator", ",\t; ")
def test_an_odd_line_is_read_the_same_wherever_it_falls_among_clean_ones(monkeypatch, separator):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 64)
    monkeypatch.setattr(text_sheet, "SAMPLE_LINES", 5)
    rng, path = random.Random(0), Path("edges.txt")
    for odd in ODD_LINES * 3:
        form = rng.choice(["{},{}", "u{},u{}"])
        rows = [form.format(rng.randrange(30), rng.randrange(30)) for _ in range(50)]
        rows.insert(rng.randrange(5, 51), odd)
        text = rng.choice(["", "source,target\n", "# title\n"]) + "\n".join(rows) + rng.choice(["", "\n"])
        path.write_bytes(text.replace(",", separator).encode())
        with monkeypatch.context() as patch:
            patch.setattr(
                text_sheet.TextSheet, "typed_blocks", lambda self, columns: self._by_rules(columns, 0)
            )
            expected = outcome(path)
        assert outcome(path) == expected, text


def test_clean_integers_are_parsed_as_integers(monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 64)
    Path("edges.csv").write_text("source,target\n" + "".join(f"{i},{10 * i}\n" for i in range(100)))
    _, *rest = open_sheet(Path("edges.csv"), lambda row: "source" in row, least=2).typed_blocks([0, 1])
    assert len(rest) > 5 and all(isinstance(block, Columns) for block in rest)
    assert rest[-1].as_matrix({pa.int64()})[-1].tolist() == [99, 990] and rest[-1].lines[-1] == 101


def test_an_id_with_a_leading_zero_stays_apart_far_down_a_file(monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 64)
    Path("edges.csv").write_text("".join(f"{i},{i + 1}\n" for i in range(400)) + "007,7\n")
    assert load_dataset("edges.csv").graph.num_vertices == 402


def save_parquet(**features):
    Path("g").mkdir()
    ids = np.arange(3)
    pq.write_table(pa.table({"source": ids.astype("u1"), "target": np.roll(ids, 1)}), "g/edges.parquet")
    pq.write_table(pa.table({"id": ids[::-1]} | features), "g/features.parquet")


@pytest.mark.parametrize("other", ["f4", "f8", "i1", "i8", "u8", "?"])
def test_parquet_numbers_keep_every_bit(other):
    exact = np.array([7.038531e-26, 0.1, -3.4e38], np.float32)
    save_parquet(a=exact, b=np.array([1, 0, 1], other))
    np.testing.assert_array_equal(load_dataset("g").features[::-1].T, [exact, [1, 0, 1]])


@pytest.mark.parametrize("bad", [None, np.nan, np.inf, 1e39])
def test_a_missing_parquet_number_is_named(bad):
    save_parquet(a=[0.5, 1.5, 2.5], b=[0.5, bad, 2.5])
    assert "row 2: a feature is missing or not finite, in 'b'" in load_dataset("g").account.faults["features"]


@pytest.mark.parametrize(
    ("block", "cells"),
    [
        (b"1,2024-01-31 09:30\n2,New York\n", ["2024-01-31 09:30", "New York"]),
        *((block, None) for block in (b"1, a\n", b"1,a \n", b" 1,a\n", b"1 ,a\n", b"1,a\n 2,b\n")),
    ],
)
def test_a_space_is_clean_only_inside_a_cell(block, cells):
    found = clean_columns(block, ",", 2, None)
    assert (found and found[1].to_pylist()) == cells
