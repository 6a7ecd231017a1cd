from dataclasses import replace

import pytest

import lungwatch
from lungwatch import InputError
from lungwatch.baseline.placement import Placement
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.db import assignments
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import NOW_S, status_message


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
