import pytest

from labor_cli import Dataset, InputError, iterate_batches, make_sampler
from labor_cli.sampling import families
from labor_cli.sampling.families import BACKENDS, FAMILIES, NAMES, Family, Parameter, load, method_named
from labor_cli.sampling.protocol import BaseSampler
from labor_cli.sampling.spec import parse_spec
from tests.graphs import skewed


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


@pytest.mark.parametrize("name", NAMES)
def test_every_name_samples(name):
    dataset = Dataset("g", skewed())
    (batch,) = iterate_batches(
        make_sampler(name, dataset, [2, 2], batch_size=9), dataset, batch_size=9, steps=1
    )
    assert len(batch.blocks) == 2


def test_spellings():
    spellings = {
        "Neighbour": "ns",
        "LABOR": "labor-0",
        "labor_*": "labor-star",
        "labor02": "labor-2",
        "a.B:C_1": "a.B:C_1",
    }
    assert {text: method_named(text) for text in spellings} == spellings
    for text in ("labor-12345", "labor-x", "saint", "ladies-1", "a:", ""):
        with pytest.raises(InputError, match="unknown sampler"):
            method_named(text)


def test_iterations_come_from_the_name():
    expected = {"labor": 0, "labor-12": 12, "labor-star": None, "ns": None}
    assert {name: parse_spec(name).iterations for name in expected} == expected


@pytest.fixture
def edge_cost(monkeypatch):
    """A float parameter, in a family that takes one row."""
    parameter = Parameter("edge_cost", float, 0.02, "X", least=0)
    row = Family("priced", FAMILIES[0].builders, (families.WEIGHTED, parameter))
    monkeypatch.setattr(families, "FAMILIES", (*FAMILIES, row))
    return parameter


@pytest.mark.parametrize("value", [0, 0.02, 0.5, 3, 1e-7, 1e20])
def test_a_float_parameter_reaches_the_sampler_and_survives_its_label(edge_cost, value):
    spec = make_sampler("priced+weighted", skewed(weighted=True), edge_cost=value).spec
    assert spec.value(edge_cost) == value
    assert isinstance(spec.value(edge_cost), float)
    assert parse_spec(spec.label) == spec
    assert ("edge-cost" in spec.label) == (value != edge_cost.default)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("priced+edge-cost=cheap", "edge-cost must be a number"),
        ("priced+edge-cost=-1", "edge cost must be at least 0"),
        ("priced+edge-cost=nan", "edge cost must be finite"),
        ("priced+edge-cost", "batch-dependency=K, walk-length=N and edge-cost=X take a value"),
        ("ns+edge-cost=1", "ns has no option edge-cost"),
    ],
)
def test_a_wrong_float_is_refused(edge_cost, text, words):
    with pytest.raises(InputError, match=words):
        parse_spec(text)


@pytest.mark.parametrize("value", ["-4", "1-6", "1e-3"])
def test_a_minus_in_a_value_is_not_dropped(value):
    with pytest.raises(InputError, match="batch-dependency must be"):
        parse_spec(f"labor-0+batch-dependency={value}")
