import pytest

from labor_cli import Dataset, InputError, iterate_batches, make_sampler
from labor_cli.sampling import families
from labor_cli.sampling.families import (
    BACKENDS,
    EDGE_COST,
    FAMILIES,
    load,
    method_named,
)
from labor_cli.sampling.protocol import BaseSampler
from labor_cli.sampling.spec import Spec, parse_spec
from tests.graphs import UNTIMED, skewed


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_a_row_names_what_exists(family):
    pytest.importorskip("torch")
    assert {"native"} <= family.builders.keys() <= BACKENDS.keys()
    assert set(family.tuned_options) <= set(family.options) <= families.all_options().keys()
    assert all(families.all_options()[each.name] == each for each in family.parameters)
    for builder in family.builders.values():
        assert issubclass(load(builder.sampler), BaseSampler)
        assert load(builder.sampler).picks_own_seeds != family.takes_seeds
    assert all(parse_spec(method).family is family for method in (*family.tuned_methods, *family.aliases))


@pytest.mark.parametrize("name", UNTIMED)
def test_every_name_samples(name):
    dataset = Dataset("g", skewed())
    (batch,) = iterate_batches(
        make_sampler(name, dataset, [2, 2], batch_size=9), dataset, batch_size=9, steps=1
    )
    assert len(batch.blocks) == 2


def test_spellings():
    spellings = {
        "Neighbor": "ns",
        "LABOR-0": "labor-0",
        "labor-*": "labor-star",
        "a.B:C_1": "a.B:C_1",
    }
    assert {text: method_named(text) for text in spellings} == spellings
    for text in ("labor", "labor2", "labor-02", "labor-12345", "labor-x", "saint", "ladies-1", "a:", ""):
        with pytest.raises(InputError, match="unknown sampler"):
            method_named(text)


def test_iterations_come_from_the_name():
    expected = {"labor-0": 0, "labor-12": 12, "labor-star": None, "ns": None}
    assert {name: parse_spec(name).iterations for name in expected} == expected


@pytest.mark.parametrize("value", [0, 0.02, 0.5, 3, 1e-7])
def test_a_float_parameter_reaches_the_sampler_and_survives_its_label(value):
    spec = make_sampler("labor-opt+weighted", skewed(weighted=True), edge_cost=value).spec
    assert spec.value(EDGE_COST) == value
    assert isinstance(spec.value(EDGE_COST), float)
    assert parse_spec(spec.label) == spec
    assert ("edge-cost" in spec.label) == (value != EDGE_COST.default)


def test_a_large_float_has_no_plus_in_its_label():
    assert Spec("labor-opt", own=(("edge_cost", 1e20),)).label == "labor-opt+edge-cost=1e20"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("labor-opt+edge-cost=cheap", "edge-cost must be a number"),
        ("labor-opt+edge-cost=-1", "edge cost must be at least 0"),
        ("labor-opt+edge-cost=nan", "edge cost must be finite"),
        (
            "labor-opt+edge-cost",
            "batch-dependency=K, edge-cost=X, rounds=N, walk-length=N and parts=N take a value",
        ),
        ("ns+edge-cost=1", "ns has no option edge-cost"),
    ],
)
def test_a_wrong_float_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        parse_spec(text)


@pytest.mark.parametrize("value", ["-4", "1-6", "1e-3"])
def test_a_minus_in_a_value_is_not_dropped(value):
    with pytest.raises(InputError, match="batch-dependency must be"):
        parse_spec(f"labor-0+batch-dependency={value}")


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("labor-opt+rounds=-1", {}, "rounds must be at least 0"),
        ("labor-opt", {"rounds": 1.5}, "rounds must be a whole number"),
        ("labor-opt", {"edge_cost": "0.1"}, "edge cost must be a number"),
        ("labor-opt", {"edge_cost": None}, "edge cost must be a number"),
        ("labor-opt", {"edge_cost": True}, "edge cost must be a number"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused(name, options, words):
    with pytest.raises(InputError, match=words):
        parse_spec(name).with_options(**options)
