"""The spellings of a time."""

from datetime import UTC, date, datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from labor_cli import InputError, load_dataset
from tests import shop

NOON = 1_709_294_400
"""2024-03-01 12:00 in UTC."""


def shown(values, **options):
    """The times of a path of edges, as `inspect` would show them."""
    if isinstance(values, pa.Array):
        ends = {"source": range(len(values)), "target": range(1, len(values) + 1)}
        pq.write_table(
            pa.table({**{k: list(v) for k, v in ends.items()}, "when": values}), path := "g.parquet"
        )
    else:
        rows = "".join(f"{at},{at + 1},{value}\n" for at, value in enumerate(values))
        Path(path := "g.csv").write_text(f"source,target,when\n{rows}")
    types = load_dataset(path, time_column="when", **options).graph.types
    return list(map(types.clock.show, types.edge_times.tolist()))


@pytest.mark.parametrize(
    "value",
    [
        *(NOON * unit for unit in (1, 10**3, 10**6, 10**9)),
        f"{NOON}.0",
        *("2024-03-01 12:00:00", "2024-03-01T12:00", "2024-03-01T12:00:00Z", "2024-03-01T14:00:00+02:00"),
        *("2024-03-01 07:00:00 -0500", "2024-03-01 12:00:00 UTC", "2024/03/01 12:00:00"),
        *("2024-03-01 12:00:00.000000001", "2024/3/1 12:00", "20240301T120000Z", "2024-03-01 9:00-03:00"),
        "2024-03-01T13:00:00+01:00[Europe/Paris]",
    ],
)
def test_one_moment_in_text(value):
    assert shown([value, value]) == ["2024-03-01 12:00:00"] * 2


@pytest.mark.parametrize("values", [[NOON, NOON + 1, NOON * 1000], [NOON * 1000, NOON * 1000 + 1, NOON]])
def test_two_units_in_one_column_are_refused(values):
    with pytest.raises(InputError, match=r"line 4.*looks like a Unix time in m?s, and the others"):
        shown(values)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquets_timestamps(unit, zone):
    moment = pa.array([datetime(2024, 3, 1, 12, tzinfo=UTC)], pa.timestamp(unit, "UTC"))
    assert shown(moment.cast(pa.timestamp(unit, zone))) == ["2024-03-01 12:00:00"]


def test_days_steps_and_fractions():
    assert shown(pa.array([date(1960, 1, 31), date(2024, 3, 1)])) == ["1960-01-31", "2024-03-01"]
    assert shown(["2024-03-01", "2024-03-01T12:00:00+01:00"]) == ["2024-03-01", "2024-03-01 11:00:00"]
    assert shown([-3, 0, 20240131]) == ["-3", "0", "20240131"]
    assert shown([202401311200, 202401311201]) == ["202401311200", "202401311201"]
    assert shown([0.25, 0.5, 7]) == ["0.25", "0.5", "7.0"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (["01/02/2024", "03/02/2024"], "line 2.*'01/02/2024'.*day first.*month first"),
        (["2024-01-02", "2.1.24"], "line 3.*day first"),
        (["2024-01-02", "2024-02-30"], "line 3.*not a date"),
        (["2-Jan-2024", "3-Jan-2024"], "not a date"),
        ([NOON, "2024-01-02"], "line 3.*not a number"),
        ([NOON, "NaN"], "line 3.*missing"),
        ([1, "inf"], "out of range"),
        (pa.array([1.0, None]), "row 2.*missing"),
    ],
)
def test_what_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        shown(values)


def test_a_time_far_from_the_others_is_doubted():
    shown([NOON, NOON + 1, 0])
    assert "a missing one" in load_dataset("g.csv", time_column=3).account.warnings[0]


def test_split_times_are_read_as_the_times_are():
    shown([NOON, NOON + 1])
    assert load_dataset("g.csv", time_column=3, split_times=("2024-03-01 12:00", NOON + 5)).split_times == (
        NOON,
        NOON + 5,
    )
    for said, words in {
        "1,2": "are dates",
        "2024-03-02,2024-03-01": "must begin before",
        "1": "takes the times",
    }.items():
        with pytest.raises(InputError, match=words):
            load_dataset("g.csv", time_column=3, split_times=said)


@pytest.mark.usefixtures("own_entries")
def test_tables_in_different_units_share_a_clock():
    entry = """
        [g]
        path = "."
        tables.v = {{}}
        tables.a = {{ file = "a.csv", rows = "edges", foreign_keys = {{ s = "v", t = "v" }}, time = "at" }}
        tables.b = {{ file = "b.csv", rows = "edges", foreign_keys = {{ s = "v", t = "v" }}, time = "at"{} }}
    """
    Path("a.csv").write_text("s,t,at\n0,1,2024-03-01 12:00:00.5\n")
    Path("b.csv").write_text(f"s,t,at\n0,2,{NOON}\n")
    shop.declare(entry.format(""))
    assert load_dataset("g").graph.types.edge_times.tolist() == [NOON * 10**6 + 500_000, NOON * 10**6]
    Path("b.csv").write_text("s,t,at\n0,2,86400\n")
    with pytest.raises(InputError, match="the table a holds dates, but the table b holds plain numbers"):
        load_dataset("g")
    Path("c.csv").write_text("s,t,at\n0,1,20240101\n")
    Path("d.csv").write_text("s,t,at\n0,1,20230101093000\n")
    shop.declare(entry.format("").replace("a.csv", "c.csv").replace("b.csv", "d.csv"))
    with pytest.raises(InputError, match="different numbers of digits"):
        load_dataset("g")
    shop.declare(entry.format(', time_unit = "s"'))
    assert load_dataset("g").graph.types.edge_times[1] == 86400 * 10**6
