"""Each rule alone. test_edge_lists.py reads whole files."""

import pytest

from labor_cli.data.read.sheets import text_rules as rules

BODY = rules.Body(width=2, has_numbers=True)


@pytest.mark.parametrize(
    ("lines", "least", "separator"),
    [
        (["1;2,5", "3;4,5"], 2, ";"),
        (["New York,Bern", "Bern,La Paz", "Rome,Bern"], 2, ","),
        (["1   2", "3 4"], 2, " "),
        (["u1,m1,8 4 2024 11:19:53", "u2,m1,9 4 2024 10:46:55"], 2, ","),
        (["11:19:53;a;b", "11:19:54;b;c"], 2, ";"),
        (["10.0.0.1:80 10.0.0.2:81", "10.0.0.2:81 10.0.0.3:80"], 2, " "),
        (["1:20:30", "2:31:10"], 2, ":"),
        (["New York:3:4", "La Paz:5:6"], 2, ":"),
        (["cat", "big dog", "bird"], 1, "\t"),
    ],
)
def test_the_separator(lines, least, separator):
    assert rules.likeliest_separator(lines, least) == separator


def test_headers_of_pandas_and_r():
    assert [rules.is_pandas_header(row, []) for row in (["", "0", "1"], ["0", "1"], ["", "1", "2"])] == [
        True,
        False,
        False,
    ]
    wider = BODY._replace(width=3)
    assert [rules.is_r_header(["a", "b"], [[first, "7", "8"]], wider) for first in "15"] == [True, False]


@pytest.mark.parametrize(
    ("row", "title"),
    [(["My graph"], True), (["x", "y"], True), (["1", "2"], False), (["1", "y"], False), (["7"], False)],
)
def test_a_title(row, title):
    assert rules.is_title(row, BODY, 2) == title


def test_the_first_row_lies_below_titles_and_an_unknown_header():
    rows = [["Exported today"], ["left", "right"], *[["1", "2"]] * 4]
    assert rules.find_start(rows, lambda row: False, 2) == (2, ["left", "right"])
    assert rules.used_width([["1", "2", "", ""]] * 3, None, 2) == 2
