"""A table's `target_delay`."""

import pytest

from labor_cli import InputError, load_dataset
from tests import shop

pytestmark = pytest.mark.usefixtures("own_entries")


def with_delay(said, **options):
    return load_dataset(shop.write(orders=f"{shop.AS_VERTICES}\ntarget_delay = {said}"), **options)


def test_it_is_stored_in_the_clocks_ticks_and_changes_the_hash():
    seconds = {'"30 days"': 30 * 86400, '"1.5H"': 5400, '"1 week"': 604_800, '"90min"': 5400, "0": 0}
    found = {said: with_delay(said) for said in seconds}
    assert {said: each.target_delay / each.graph.types.clock.ticks for said, each in found.items()} == seconds
    assert len({each.data_hash for each in [*found.values(), load_dataset(shop.write())]}) == 5


@pytest.mark.parametrize("said", ["30", '"1 month"', '"5m"', '"-1 day"', "true", '["1d"]'])
def test_a_length_that_is_in_doubt_is_refused(said):
    with pytest.raises(InputError, match="target_delay must be a number of seconds"):
        with_delay(said)


def test_it_needs_a_target_and_a_time_and_holds_for_no_other_target():
    with pytest.raises(InputError, match="has no target"):
        load_dataset(shop.write(orders='target_delay = "1d"'))
    with pytest.raises(InputError, match="its rows have none"):
        with_delay('"1d"', time_column="orders:none")
    assert with_delay('"1d"', labels_from="orders:total").target_delay is None
