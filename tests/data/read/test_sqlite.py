"""SQLite databases, against the joins that SQLite itself makes."""

import shutil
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


@pytest.mark.parametrize("key", ["primary key, age unique, label)", "unique, age, label unique)"])
@pytest.mark.parametrize("kind", ["", "without rowid"])
def test_the_order_of_an_index_does_not_part_a_key_from_its_row(key, kind):
    rows = {"z": (2, "b"), "a": (3, "c"), "m": (1, "a")}
    dataset = load_dataset(
        database(f"""
            create table p (code text {key} {kind if "primary" in key else ""};
            insert into p values {", ".join(str((code, *rest)) for code, rest in rows.items())};
            create table knows (one not null references p (code), other not null references p (code));
            create index one on knows (one);
            insert into knows values ('z', 'a'), ('a', 'm');
        """)
    )
    assert edges(dataset, "knows") == [("a", "m"), ("z", "a")]
    ages, labels = zip(*(rows[code] for code in dataset.source_ids), strict=True)
    assert [dataset.class_names[each] for each in dataset.labels] == list(labels)
    dataset = load_dataset("school.db", labels_from="none")
    assert (dataset.features_of("p").ravel().argsort().argsort() + 1).tolist() == list(ages)


def test_rows_are_joined_as_sqlite_joins_them():
    path = database("""
        create table user (id integer primary key, mail text collate nocase unique, note);
        create table profile (user integer primary key references user, size);
        create table post (id integer primary key, author references user (mail), page references profile);
        create table file (id blob primary key);
        create table copy (id integer primary key, file references file);
        insert into user values (1, 'a@x', cast(x'e9' as text)), (2, 'b@x', '');
        insert into profile values (1, 5), (2, 6);
        insert into post values (1, 'A@X', 2), (2, 'b@x', '1'), (3, 'gone', 9), (4, null, '');
        insert into file values (x'00ff');
        insert into copy values (1, x'00ff'), (2, x'01');
    """)
    dataset = load_dataset(path)
    assert edges(dataset, "author") == [("1", "a@x"), ("2", "b@x")]
    assert edges(dataset, "user") == [("1", "a@x"), ("2", "b@x")]
    assert edges(dataset, "page") == [("1", "2"), ("2", "1")] and edges(dataset, "file") == [("1", "00ff")]
    assert (
        "1 rows of post have an unknown key in 'author', and give no edge there." in dataset.account.remarks
    )


def test_tables_that_no_key_joins_are_left_out():
    search = "create virtual table words using fts5 (text); insert into words values ('a b');"
    dataset = load_dataset(database(SCHOOL + search))
    assert list(dataset.vertex_types) == ["room", 'odd "name', "pupil"]
    assert "the table words_data, which no key joins to another" in dataset.account.unused


def test_a_table_that_joins_two_others_may_have_an_id_and_a_time():
    likes = """create table likes (id integer primary key, one not null references pupil,
        other not null references pupil, at); insert into likes values (1, 7, 8, '2024-05-01');"""
    dataset = load_dataset(
        database(SCHOOL + likes), time_column="likes:at", split_times="2024-06-01,2024-07-01"
    )
    assert "likes" not in dataset.vertex_types and edges(dataset, "likes") == [("7", "8")]


def test_a_column_that_begins_with_many_empty_cells():
    rows = ", ".join(f"({at}, 0, {at / 7 if at >= 400 else 'null'})" for at in range(600))
    path = database(
        f"create table a (id integer primary key, up references a, size); insert into a values {rows}"
    )
    for options in ({}, {"features_from": "size"}):
        size, is_missing = load_dataset(path, **options).features_of("a").T
        assert is_missing.tolist() == [1] * 400 + [0] * 200 and (size[401:] > size[400:-1]).all()


def test_a_database_alone_in_an_archive_or_a_folder():
    Path("own").mkdir()
    expected = load_dataset(database(SCHOOL, "own/school.db")).graph_hash
    assert load_dataset("./own").graph_hash == expected
    assert load_dataset(shutil.make_archive("packed", "zip", "own")).graph_hash == expected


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
        (
            SCHOOL + "create table b (c references takes); insert into b values (1)",
            "takes, which has no such key",
        ),
    ],
    ids=range(2),
)
def test_what_cannot_be_joined_is_named(script, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(database(script))


def test_a_damaged_database():
    path = database(SCHOOL)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="SQLite cannot read"):
        load_dataset(path)
