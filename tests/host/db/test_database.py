from dataclasses import replace

import pytest
import sqlalchemy as sa
from alembic import op
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

import lungwatch
from lungwatch import InputError
from lungwatch.baseline.placement import Placement
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.db import assignments, tables
from lungwatch_host.db.database import Database
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, status_message


@ON_BOTH_ENGINES
def test_the_migrations_make_the_tables_that_the_code_expects(clinic):
    with clinic.database.reading() as db:
        assert compare_metadata(MigrationContext.configure(db), tables.metadata) == []
        assert MigrationContext.configure(db).get_current_revision() == str(tables.FORMAT)


@ON_BOTH_ENGINES
def test_a_migration_that_fails_leaves_nothing_behind(tmp_path, database_url, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(op, "create_index", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            Database(database_url or tmp_path / "a.db")
    database = Database(database_url or tmp_path / "a.db")
    with database.reading() as db:
        assert set(tables.metadata.tables) < set(sa.inspect(db).get_table_names())
    database.close()


@ON_BOTH_ENGINES
def test_a_newer_database_is_left_alone(tmp_path, clinic, database_url):
    with clinic.database.writing() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '99'")
    with pytest.raises(InputError, match=r"clinic.*: database of format 99.*upgrade Lungwatch"):
        Database(database_url or tmp_path / "clinic/clinic.db")


def test_a_damaged_database_is_named(tmp_path):
    (tmp_path / "a?%.db").write_text("not a database\n" * 99)
    with pytest.raises(InputError, match=r"a\?%\.db: file is not a database"):
        Database(tmp_path / "a?%.db")


@ON_BOTH_ENGINES
def test_a_new_baseline_outranks_what_the_device_runs_after_a_restore(clinic, assign, well):
    ingest(clinic.database, [status_message(assign(), baseline_version=7)], NOW_S)
    content = lungwatch.enrol(well)._content
    with clinic.database.writing() as db:
        assert [baseline_versions.add_baseline(db, "device", content, NOW_S) for _ in range(2)] == [
            8,
            9,
        ]


@pytest.mark.parametrize(("created_s", "wanted"), [(NOW_S - 9, 4), (NOW_S, 1), (NOW_S + 9, 1)])
@ON_BOTH_ENGINES
def test_a_baseline_is_renumbered_only_if_newer_than_the_devices(
    clinic, assign, well, created_s, wanted
):
    assignment = assign()
    with clinic.database.writing() as db:
        baseline_versions.add_baseline(db, "device", lungwatch.enrol(well)._content, NOW_S)
    ingest(clinic.database, [status_message(assignment, 3, created_s=created_s)], NOW_S)
    with clinic.database.reading() as db:
        assert assignments.assignment_of(db, "device").wanted_version == wanted


@ON_BOTH_ENGINES
def test_baselines_that_would_not_fit_in_one_message_are_refused(clinic, assign, well):
    assign()
    content = lungwatch.enrol(well)._content
    large = replace(content, model_version="x" * 2_000_000)

    def add(site):
        with clinic.database.writing() as db:
            return baseline_versions.add_baseline(
                db, "device", replace(large, placement=Placement(site)), NOW_S
            )

    assert [add("front"), add("front")] == [1, 2]
    with pytest.raises(InputError, match="would not fit in one message"):
        add("back")
    assert add("front") == 3


def test_a_baseline_from_one_patients_readings_is_not_sent_to_another(clinic, assign, well):
    own, _ = assign(), assign("other")
    content = replace(lungwatch.enrol(well)._content, patient_id=own.patient_id)
    with clinic.database.writing() as db:
        assert baseline_versions.add_baseline(db, "device", content, NOW_S) == 1
        with pytest.raises(InputError, match="another patient"):
            baseline_versions.add_baseline(db, "other", content, NOW_S)
