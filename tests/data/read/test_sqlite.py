"""SQLite databases, against the joins that SQLite itself makes."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from labor_cli import InputError, load_dataset
from tests import shop
from tests.graphs import FIXTURES

SCHOOL = """
    create table room (building text, number int, seats int, primary key (building, number));
    create table "odd ""name" (code text unique, id integer primary key, level text, building, number,
        foreign key (building, number) references ROOM);
    create table pupil (id integer primary key, age real, mentor references pupil, joined text, label text);
    create table takes (pupil not null references pupil, course not null references "odd ""name" (code));
    create table notes (pupil references pupil);
    create view everyone as select * from pupil;
    insert into room values ('A', 11, 20), ('A1', 1, 30), ('B', 2, 10);
    insert into "odd ""name" values ('m', 1, 'low', 'A', 11), ('p', 2, 'low', 'A1', 1),
        ('x', 3, 'high', null, null);
    insert into pupil values (7, 11, null, '2024-01-05', 'a'), (8, 'NA', 7, '2024-02-05', 'b'),
        (9, 12.5, '7', '2024-03-05', 'a');
    insert into takes values (7, 'm'), (7, 'p'), (9, 'x');
"""


def database(script, name="school.db"):
    with closing(sqlite3.connect(name)) as connection:
        connection.executescript(script)
    return Path(name)


def edges(dataset, relation):
    return [edge[1:] for edge in shop.typed_edges(dataset) if edge[0].split(":")[1] == relation]


@pytest.mark.parametrize("path", ["sqlite-file", "sqlite-file/club.sqlite"])
def test_a_club(path):
    dataset = load_dataset(FIXTURES / "cases" / path)
    with closing(sqlite3.connect(FIXTURES / "cases" / "sqlite-file" / "club.sqlite")) as connection:
        joined = connection.execute(
            "select p.id || '', t.id || '' from player p join team t on t.id = team_id"
        )
        assert edges(dataset, "team_id") == sorted(joined) and len(edges(dataset, "rev_team_id")) == 3
    assert dataset.vertex_types == {"team": 2, "player": 3}


def test_keys_of_every_kind():
    dataset = load_dataset(database(SCHOOL))
    assert dataset.vertex_types == {"room": 3, 'odd "name': 3, "pupil": 3}
    assert edges(dataset, "takes") == [("7", "m"), ("7", "p"), ("9", "x")]
    assert edges(dataset, "mentor") == [("8", "7"), ("9", "7")]
    rooms = [(course, room.split("\x1f")) for course, room in edges(dataset, "building+number")]
    assert rooms == [("m", ["A", "11"]), ("p", ["A1", "1"])]
    assert dataset.account.used["features"] == "room ('seats'); odd \"name ('level'); pupil ('age')"
    assert dataset.class_names == ["a", "b"] and sorted(path.name for path in Path().glob("school*")) == [
        "school.db"
    ]


def test_dates_that_are_not_read_stop_the_prediction_of_links():
    path = database(SCHOOL)
    assert "pass --time-column pupil:joined" in load_dataset(path).account.faults["times"]
    timed = load_dataset(path, time_column="pupil:joined")
    assert not timed.account.faults and timed.split_sizes == [1, 1, 1]


def test_rows_that_are_still_in_the_log_are_read():
    path = database(SCHOOL)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("pragma journal_mode = wal")
        for count, course in enumerate("mp", 4):
            connection.executescript(f"insert into takes values (8, '{course}')")
            assert len(edges(load_dataset(path), "takes")) == count


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("create table a (id); insert into a values (1)", "declares no foreign keys"),
        (SCHOOL + "insert into takes values (5, 'm')", r"takes \(.*row 4\): 'pupil' is '5'"),
        (SCHOOL + 'create table b (c references "odd ""name")', "by different columns"),
    ],
    ids=range(3),
)
def test_what_cannot_be_joined_is_named(script, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(database(script))


def test_a_damaged_database():
    path = database(SCHOOL)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="SQLite cannot read"):
        load_dataset(path)
