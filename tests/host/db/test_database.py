import multiprocessing
import zipfile
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command, op
from alembic.script import ScriptDirectory

from lungwatch import InputError
from lungwatch_host.db import migrations, tables
from lungwatch_host.db.database import Database
from tests.formats.release import all_rows, connected, load_database, unpack
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process

# What SQLAlchemy does not reflect.
POSTGRES_DETAILS = (
    """SELECT relname, attname, attstorage, attcompression FROM pg_attribute
    JOIN pg_class ON pg_class.oid = attrelid
    WHERE relnamespace = 'public'::regnamespace AND attnum > 0 AND relkind = 'r' ORDER BY 1, 2""",
    "SELECT sequencename, data_type::text, max_value FROM pg_sequences ORDER BY 1",
    "SELECT indexdef FROM pg_indexes WHERE schemaname = 'public' ORDER BY 1",
)
SQLITE_DETAILS = ("SELECT name, sql FROM sqlite_master WHERE type != 'table' ORDER BY 1",)


@pytest.fixture
def place(tmp_path, database_url):
    """Of a database that is still empty."""
    return database_url or tmp_path / "clinic.db"


def schema_of(place):
    """All of it but the order of a table's columns."""
    with connected(place) as db:
        inspector = sa.inspect(db)
        schema = {}
        for table in inspector.get_table_names():
            for column in inspector.get_columns(table):
                schema[table, column["name"]] = column | {"type": str(column["type"])}
            schema[table] = (
                inspector.get_pk_constraint(table),
                sorted(inspector.get_foreign_keys(table), key=str),
                sorted(inspector.get_unique_constraints(table), key=str),
                sorted(inspector.get_check_constraints(table), key=str),
            )
        for query in SQLITE_DETAILS if isinstance(place, Path) else POSTGRES_DETAILS:
            schema[query] = db.exec_driver_sql(query).all()
    return schema


def set_format(place, version):
    with connected(place) as db:
        db.execute(sa.text("UPDATE alembic_version SET version_num = :v"), {"v": version})


def test_the_format_is_that_of_the_latest_migration():
    assert ScriptDirectory(Path(migrations.__file__).parent).get_heads() == [str(tables.FORMAT)]


@ON_BOTH_ENGINES
def test_a_migrated_database_has_the_schema_of_a_new_one(place, tmp_path, request):
    is_sqlite = isinstance(place, Path)
    new = tmp_path / "new.db" if is_sqlite else request.getfixturevalue("postgres").new_database()
    Database(load_database(place)).close()
    Database(new).close()
    assert schema_of(new) == schema_of(place)
    assert all_rows(new)["alembic_version"] == [{"version_num": str(tables.FORMAT)}]
    assert set(all_rows(new)) == {*tables.metadata.tables, "alembic_version"}


@ON_BOTH_ENGINES
def test_a_creation_that_fails_leaves_nothing_behind(place, monkeypatch):
    monkeypatch.setattr(command, "stamp", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        Database(place)
    assert all_rows(place) == {}


@ON_BOTH_ENGINES
def test_a_migration_that_fails_changes_nothing(place, monkeypatch):
    before = all_rows(load_database(place))
    monkeypatch.setattr(op, "get_bind", lambda: 1 / 0)  # after it has added and renamed columns
    with pytest.raises(ZeroDivisionError):
        Database(place)
    assert all_rows(place) == before


def open_with_the_others(place, barrier):
    barrier.wait(60)
    Database(place).close()


@pytest.mark.parametrize("is_old", [False, True])
@ON_BOTH_ENGINES
def test_several_processes_may_create_or_migrate_at_once(place, is_old):
    if is_old:
        load_database(place)
    fork = multiprocessing.get_context("fork")
    barrier = fork.Barrier(4)
    processes = [fork.Process(target=open_with_the_others, args=(place, barrier)) for _ in range(4)]
    for each in processes:
        each.start()
    for each in processes:
        each.join()
    assert [each.exitcode for each in processes] == [0] * 4
    assert all_rows(place)["alembic_version"] == [{"version_num": str(tables.FORMAT)}]


@ON_BOTH_ENGINES
def test_another_programs_table_is_not_taken_for_ours(place):
    with connected(place) as db:
        db.exec_driver_sql("CREATE TABLE webhooks (theirs TEXT)")
    with pytest.raises(InputError, match=r"webhooks.* already exists"):
        Database(place)
    assert all_rows(place) == {"webhooks": []}


@pytest.mark.parametrize(
    ("version", "advice"),
    [
        ("1", "open it once with release 3616ed8"),
        ("4", "open it once with release 3616ed8"),
        (str(tables.FORMAT + 1), "upgrade Lungwatch"),
        ("ae1027a6acf", "upgrade Lungwatch"),
    ],
)
@ON_BOTH_ENGINES
def test_a_format_that_cannot_be_migrated_is_refused_and_left_alone(place, version, advice):
    set_format(load_database(place), version)
    before = place.read_bytes() if isinstance(place, Path) else all_rows(place)
    with pytest.raises(InputError, match=rf"clinic.*: database of format {version}, .*{advice}"):
        Database(place)
    assert (place.read_bytes() if isinstance(place, Path) else all_rows(place)) == before


def test_a_backup_that_is_too_old_is_refused_and_nothing_is_restored(tmp_path):
    backup = tmp_path / "old.zip"
    set_format(load_database(tmp_path / "clinic.db"), "4")
    with (
        zipfile.ZipFile(unpack(tmp_path / "samples") / "backup.zip") as sample,
        zipfile.ZipFile(backup, "w") as old,
    ):
        old.write(tmp_path / "clinic.db", "clinic.db")
        for name in set(sample.namelist()) - {"clinic.db"}:
            old.writestr(name, sample.read(name))
    before = backup.read_bytes()

    with pytest.raises(
        InputError, match=r"old\.zip: database of format 4, .*3616ed8.*restore it with that release"
    ):
        in_process("clinic", "restore", backup, "--clinic", tmp_path / "restored")
    assert backup.read_bytes() == before
    assert not (tmp_path / "restored").exists()


def test_a_damaged_database_is_named(tmp_path):
    (tmp_path / "a?%.db").write_text("not a database\n" * 99)
    with pytest.raises(InputError, match=r"a\?%\.db: file is not a database"):
        Database(tmp_path / "a?%.db")
