"""Options as people type them."""

from pathlib import Path

import pytest

from labor_cli import InputError
from labor_cli.units import ALL, parse_bytes, parse_size, parse_sizes
from tests import archives


@pytest.mark.parametrize(
    "text", ["60000", "60,000", "60_000", "6e4", "6E+4", "60k", "60 K", "0.06M", "60000.0"]
)
def test_sixty_thousand(text):
    assert parse_size(text, "--vertices") == 60_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("60.000", "ambiguous.*write 60000"),
        ("1.000.000", "ambiguous.*write 1000000"),
        ("60,00", "must be a number"),
        ("1,5k", "must be a number"),
        ("6e-1", "whole number"),
        ("1e999", "too large"),
    ],
)
def test_sizes_that_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_size(text, "--vertices")


def test_lists_and_bytes():
    for text in ("10,10", "[10, 10]", "(10,10)", "10 10", " [ 10 ,10, ] "):
        assert parse_sizes(text, "--fanout") == (10, 10)
    assert parse_sizes("-1,ALL,2k", "--fanout") == (ALL, ALL, 2000)
    assert [parse_bytes(text, "") for text in ("8G", "8 GB", "1.5GiB", "512Mi")] == [
        8e9,
        8e9,
        1.5 * 2**30,
        2**29,
    ]


def test_minus_one_takes_every_neighbour(labor, toy_path):
    one, other = (
        labor(f"stats --json --batches 2 --sampler ns --fanout {k} --dataset", toy_path)
        for k in ("-1", "all")
    )
    assert one.records[0]["edges"] == other.records[0]["edges"]


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("--fanout 10 10", "--fanout 10,10"),
        ("--fanout [10, 5] --seed 1", "--fanout 10,5"),
        ("--fanout=10, 5", "--fanout 10,5"),
        ("--fanout 3 --sampler ns labor-0", "--sampler ns,labor-0"),
    ],
)
def test_a_list_with_spaces_is_shown_with_commas(words, shown, labor):
    assert labor("stats", words, code=2).error.endswith(f": {shown}\n")


def test_every_path_may_start_at_home(labor, toy_path, tmp_path, monkeypatch, empty_store):
    pytest.importorskip("optuna")
    monkeypatch.setenv("HOME", str(home := tmp_path / "me"))
    home.mkdir()
    (home / "a,b.npz").write_bytes(toy_path.read_bytes())
    (home / "tiny.zip").write_bytes(archives.zipped(archives.graphsaint()))
    (home / "mine.toml").write_text("[tiny]")
    monkeypatch.setenv("LABOR_DATASETS", "~/mine.toml")
    small = "--dataset=~/a,b.npz --sampler ns --hidden 8"
    for words in [
        f"train {small} --steps 1 --fanout 2 --checkpoint=~/saved --out=~/t.parquet",
        f"tune {small} --layers 1 --trials 1 --target-f1 0.1 --storage=~/s.db",
        f"tune {small} --layers 1 --trials 1 --target-f1 0.1 --storage=sqlite:///~/u.db",
        "report ~/t.parquet --out=~/r.html --format md",
        "compare ~/t.parquet ~/t.parquet",
        "reproduce --dataset=~/a,b.npz --only table1 --out=~/paper",
        "download tiny --from=~/tiny.zip",
    ]:
        labor(words)
    assert {"saved", "t.parquet", "s.db", "u.db", "r.html", "paper"} <= {path.name for path in home.iterdir()}
    assert not Path("~").exists()


def test_of_a_repeated_option_the_last_counts_and_a_note_says_so(labor, toy_path):
    words = (
        "stats --json --batches 2 --sampler ns --sampler labor-0 --dataset nothing --fanout 9,9 --fanout=2"
    )
    done = labor(words, "--undirected --undirected --dataset", toy_path)
    assert [len(record["edges"]) for record in done.records] == [1, 1]
    assert "--fanout is given 2 times, and only the last counts: 2." in done.err
    assert "--dataset is given 2 times" in done.err and done.err.count("is given") == 2
