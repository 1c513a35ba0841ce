"""The declaration that `labor inspect` drafts for a folder of tables."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from labor_cli import InputError, load_dataset
from tests import shop
from tests.graphs import FIXTURES

CASES = FIXTURES / "cases"
pytestmark = pytest.mark.usefixtures("own_entries")


def drafted(labor, folder):
    shop.declare(text := labor("inspect", Path(folder)).out)
    return text, tomllib.loads(text)[Path(folder).name]["tables"]


def test_a_column_of_names_is_drafted_as_no_foreign_key(labor):
    text, tables = drafted(labor, CASES / "draft-name-column-as-key")
    assert tables["town"]["foreign_keys"] == {"region_id": "region"} and "does not load" not in text
    assert list(load_dataset("draft-name-column-as-key").vertex_types) == ["region", "shop", "staff", "town"]


def test_a_prefix_of_all_tables_hides_no_foreign_key(labor):
    _, tables = drafted(labor, CASES / "draft-prefixed-tables")
    assert [tables[name]["key"] for name in ("bookings", "charges", "guests")] == ["id"] * 3
    assert tables["charges"]["foreign_keys"] == {"booking_id": "bookings"}
    assert {"bookings", "charges", "guests"} <= load_dataset("draft-prefixed-tables").vertex_types.keys()


def test_a_draft_that_does_not_load_says_why(labor):
    frames = shop.tables()
    frames["orders"].loc[3, "product_id"] = 99
    text, _ = drafted(labor, shop.write(frames) and Path("shop").resolve())
    with pytest.raises(InputError, match="line 5") as caught:
        load_dataset("shop")
    assert f"# It does not load as it is: {caught.value}" in text


def test_a_draft_lists_no_copy_of_its_target(labor):
    frames = shop.tables()
    orders = frames["orders"].rename(columns={"returned": "label"}).drop(columns="total")
    frames["orders"] = orders.assign(refund=orders.label * 3, state=np.where(orders.label, "back", "kept"))
    _, tables = drafted(labor, shop.write(frames) and Path("shop").resolve())
    found = [tables["orders"][key] for key in ("target", "features", "categories")]
    assert found == ["label", ["quantity"], ["channel"]]
