"""A plug-in's parameters, its name and its features."""

import pytest

from labor_cli import InputError, make_sampler
from labor_cli.sampling.spec import parse_spec, parse_specs
from tests.graphs import skewed

HERE = "tests.plugin_samplers"


def test_parameters_arrive_with_their_types_and_survive_the_label(toy):
    name = f"{HERE}:Curious+Rho=1.0+hops=2+tiny=1e-9+big=1e20+mode=Fast+two-way+exact=false+fixed-fanout"
    inner = make_sampler(name, toy, [2], more=3).inner
    expected = {"Rho": 1.0, "hops": 2, "tiny": 1e-9, "big": 1e20, "mode": "Fast", "two_way": True}
    expected |= {"exact": False, "fixed_fanout": True, "more": 3}
    assert repr(sorted(inner.others.items())) == repr(sorted(expected.items()))
    assert repr(parse_spec(parse_spec(name).label)) == repr(parse_spec(name))


def test_features_are_given_on_request_and_cannot_be_changed(toy):
    features = make_sampler(f"{HERE}:Curious", toy, [2]).inner.features
    assert (features == toy.features).all() and not features.flags.writeable
    with pytest.raises(InputError, match=r"needs features, and .* has none"):
        make_sampler(f"{HERE}:Curious", skewed(), [2])


def test_a_parameter_may_list_numbers():
    found = parse_specs(
        ["a:B+x=1,-.5+y=2, 3,ns,labor-0+batch-dependency=2,4+fixed-fanout,a:B+z=fast,labor-0"]
    )
    assert [each.label for each in found] == [
        *("a:B+x=1+y=2", "a:B+x=1+y=3", "a:B+x=-0.5+y=2", "a:B+x=-0.5+y=3", "ns"),
        *("labor-0+fixed-fanout+batch-dependency=2", "labor-0+fixed-fanout+batch-dependency=4"),
        *("a:B+z=fast", "labor-0"),
    ]


def test_the_name_is_shown_and_the_records_keep_what_was_typed(labor, toy_path):
    words = (
        f"--sampler {HERE}:Mix+share=0.5,1,{HERE}:Unnamed --fanout 2 --batches 3 --out r.parquet --dataset"
    )
    shown = labor("stats", words, toy_path).out
    assert "Mixed+share=0.5 reads" in " ".join(shown.split()) and f"{HERE}:Unnamed" in shown
    half, whole, unnamed = labor("report --json r.parquet").records
    assert (half["variant"], half["display_name"]) == (f"{HERE}:Mix+share=0.5", "Mixed")
    assert half["edges"] < whole["edges"] == unnamed["edges"] and "display_name" not in unnamed


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Mix+rho=1", "takes (graph, fanouts, share, fails): it has no parameter 'rho'"),
        ("Mix+share=", "cannot read the parameter 'share='"),
        ("Mix+share=1+share=2", "given twice"),
        ("Impostor", "both called 'ns'"),
    ],
)
def test_a_wrong_parameter_or_name_is_refused(name, message, labor):
    assert message in labor(f"stats --sampler {HERE}:{name}", code=2).error
