"""From a declared record to its JSON, its table and its quantities."""

from dataclasses import dataclass
from typing import Annotated

import pytest

from labor_cli.identity import TO_COMPARE, TO_CONTINUE, TO_JOIN, Affects
from labor_cli.results.compare import compare
from labor_cli.results.fields import Derived, Estimate, OnlyWith, from_json, to_json
from labor_cli.results.metrics import Gated, Shown, table_of, vs_ns
from labor_cli.results.parquet import read_file, write_result
from labor_cli.results.report import join
from labor_cli.results.result import DatasetFacts, Kind, Record, Result, Settings
from labor_cli.results.table import times


@dataclass(frozen=True, kw_only=True)
class HubSettings(Settings):
    degree: int = 5
    batches: Annotated[int, Affects.EFFORT] = 20


@dataclass(kw_only=True)
class HubRecord(Record):
    hubs: Annotated[Estimate, Shown("hubs", "hubs"), Gated()]
    ratio: Annotated[float | None, Derived(vs_ns(lambda r: r.hubs.value)), Shown("hubs", "vs ns", times)] = (
        None
    )
    remark: Annotated[str | None, OnlyWith()] = None

    def observations(self, settings):
        return settings.batches


KIND = Kind(
    "hubs", HubSettings, HubRecord, lambda result: [table_of("hubs", "Hubs", result)], columns={"n": "int64"}
)


def result_of(sampler, hubs):
    facts = DatasetFacts("g", False, "a", "b", 9, 9, 9, 0, 0)
    result = Result(KIND, facts, HubSettings(seed=0, threads=1, backend="native", device="cpu"))
    result.add(
        HubRecord(sampler=sampler, variant=sampler, batch_unit="seeds", hubs=Estimate(hubs, 0.5)), {"n": [1]}
    )
    return result


def test_one_declaration_gives_the_json_the_table_and_the_gate(tmp_path):
    write_result(join([result_of("labor-0", 30), result_of("ns", 40)]), tmp_path / "r.parquet")
    result = read_file(tmp_path / "r.parquet", {"hubs": KIND}.get, upgrade=lambda result: None)
    assert to_json(result.records[1]).items() >= {"hubs": 30, "hubs_ci": 0.5, "ratio": 0.75}.items()
    assert "remark" not in to_json(result.records[1])
    assert KIND.tables(result)[0].texts == [["ns", "40.0 ±0.5", "1.00x"], ["labor-0", "30.0 ±0.5", "0.75x"]]
    (check,) = compare(result_of("ns", 40), result_of("ns", 44), 0.01, None)
    assert (check.quantity, check.verdict, check.regression) == ("hubs", "changed", True)


def test_only_a_field_with_a_default_may_be_missing():
    stored = {"sampler": "ns", "variant": "ns", "batch_unit": "seeds"}
    assert from_json(HubRecord, stored | {"hubs": 1}).remark is None
    with pytest.raises(KeyError, match="hubs"):
        from_json(HubRecord, stored)


def test_each_purpose_has_its_identity():
    compared, continued, joined = (
        set(result_of("ns", 1).identity(each)) for each in (TO_COMPARE, TO_CONTINUE, TO_JOIN)
    )
    assert compared == {"graph_hash", "degree"}
    assert continued - compared == {"seed", "backend"}
    assert joined - continued == {"threads", "device", "batches"}
