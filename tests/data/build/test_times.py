"""The spellings of a time."""

from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from labor_cli import InputError, Key, load_dataset, make_sampler
from labor_cli.data.read.sheets import lines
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
    assert shown([201212, 201301]) == ["201212", "201301"]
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
        (['"31012024"', '"01022024"', '"25122023"'], "line 2.*its year last.*--time-unit none"),
        ([1312024, 2012024, 12252023], "its year last"),
        ([310120240930, 10220240930], "its year last"),
        (["11.2023", "01.2024"], "a point beside its month.*--time-unit none"),
        (["31.01", "01.02"], "a point beside its month"),
        (["2024.1", "2024.9", "2024.10"], "a point beside its month"),
        ([310124, 10224, 251223], "its year last"),
        ([20240131, 202401310930, 20240201], "line 3.*dates of 8 digits.*--time-unit none"),
        ([202401, 20240131, 202402], "line 3.*dates of 6 digits"),
        ([20240131, 20240201, 0], "line 4.*dates of 8 digits"),
        ([20240131] * 1200 + [202401310930], "line 1202.*dates of 8 digits"),
        (["2024-01-31T09:30:00[Europe/Berlin]", "2024-01-31T09:00:00[Europe/London]"], "line 2.*its zone"),
        (["2024-01-31T09:30:00+01:00", "2024-01-31 09:00:00"], "line 3.*has no zone"),
        ([NOON, NOON + 1, 0], "line 4.*a missing one.*--time-unit s"),
        ([1, "inf"], "out of range"),
        (pa.array([1.0, None]), "row 2.*missing"),
    ],
)
def test_what_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        shown(values)


def test_a_unit_settles_what_numbers_mean():
    assert shown([NOON, NOON + 1, 0], time_unit="s")[::2] == ["2024-03-01 12:00:00", "1970-01-01"]
    assert shown([31012024, 1022024], time_unit="none") == ["31012024", "1022024"]
    with pytest.raises(InputError, match="another unit"):
        shown([NOON, NOON + 1, NOON * 1000], time_unit="s")
    with pytest.raises(InputError, match="--time-unit"):
        shown([1, 2], time_unit="days")


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("block_bytes", [2000, lines.BLOCK_BYTES])
def test_fractions_are_kept_wherever_they_begin(step, block_bytes, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    values = [*range(1000), 1000.25, 1000.75][::step]
    assert list(map(float, shown(values))) == values
    assert shown([NOON] * 1000 + [NOON + 0.25])[-1] == "2024-03-01 12:00:00.250000"


@pytest.mark.parametrize(
    "values",
    [
        [1.5, 2.01, 3.5],
        [1e-7, 2e-7, 3.1e-7],
        [NOON + 0.01, NOON + 0.07, NOON + 0.29],
        [1 / 3, 2 / 3, 1000 / 7],
        pa.array([1000.02, 1000.04, 1000.06], pa.float32()),
    ],
)
def test_a_time_with_a_fraction_sees_only_those_before_it(values):
    shown(values)
    is_parquet = isinstance(values, pa.Array)
    dataset = load_dataset("g.parquet" if is_parquet else "g.csv", time_column="when")
    sampler = make_sampler("ns", dataset, ("all",))
    for earlier, time in enumerate(values.to_numpy() if is_parquet else values):
        assert sampler.at(time).sample(np.arange(4), Key()).edge_counts == [earlier]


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
        add_reverse = false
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
