"""An alert's readings as the patient's obstructed prototype."""

import csv
import io
from dataclasses import replace

import pytest

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.states import state_prototype
from lungwatch.baseline.stored import BASELINE
from lungwatch_host.clinic import baseline_versions
from tests.host.web.household import Household, examined
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process

SEND, UNDO = "Send as obstructed prototype", "Undo the prototype"
FRONT, BACK = Placement("front"), Placement("back")


def prototype_of(*seeds):
    return state_prototype("obstructed", [examined(seed, 0.5).profile for seed in seeds])


@pytest.fixture
def flare(home):
    """Readings 1 to 5 are well, 6 to 8 wheezy, and 9 well again."""
    home.with_baseline().well(9)
    home.wheezy(8, 7.9, 7)
    home.well(6.5)
    home.close_alert()
    return home


@ON_BOTH_ENGINES
def test_one_click_sends_the_ill_readings_and_later_ones_say_which_state_is_nearer(flare, nurse):
    before = flare.in_use().content
    assert "Readings 6 , 7 , 8 can be this patient's obstructed" in nurse.words(flare.page)
    said = flare.form(SEND)()
    assert ("is on its way" in said, "much like" in said) == (True, False)
    assert flare.in_use().content == replace(before, states=(prototype_of(20, 21, 22),))
    assert "alert 1: sent a prototype" in [each.action for each in flare.ward.rows("audit")]

    flare.well(2)
    flare.wheezy(1, first_seed=23)
    nearer = "nearer to this patient's obstructed sound than to their well one"
    for rest in ("", "/readings", "/readings/11", "/summary"):
        assert nearer in nurse.words(flare.page + rest), rest
    assert "nearer to this patient's well sound" in nurse.words(f"{flare.page}/readings/10")
    table = nurse.get(f"{flare.page}/readings.csv").content.decode("utf-8-sig")
    states = [row["nearest_state"] for row in csv.DictReader(io.StringIO(table))]
    assert states[-3:] == ["", "well", "obstructed"]
    items = nurse.get(f"/api/v1{flare.page}/readings").json()["items"]
    assert [each["nearest_states"] for each in items[-3:]] == [[], ["well"], ["obstructed"]]
    bundle = nurse.get(f"/fhir/Observation?patient={flare.id}").json()
    *_, change = (x["resource"] for x in bundle["entry"] if x["resource"]["id"].endswith("change"))
    assert change["component"][0]["valueString"] == "obstructed"


def test_a_second_click_sends_nothing_and_it_can_be_undone(flare):
    before, send = flare.in_use().content, flare.form(SEND)
    send()
    assert ("baseline 2 has been sent" in send(), flare.in_use().version.number) == (True, 2)
    assert flare.form(SEND) is None
    undo = flare.form(UNDO)
    assert ("is taken back" in undo(), "baseline 3 has been sent" in undo()) == (True, True)
    assert (flare.in_use().content, flare.in_use().version.number) == (before, 3)
    assert "has changed since you opened it" in send()
    assert sum("prototype" in each.action for each in flare.ward.rows("audit")) == 2


def test_undoing_a_later_flare_brings_back_the_earlier_one_and_then_none(flare):
    flare.form(SEND)()
    flare.well(6, 5, 4)
    flare.wheezy(2, 1.9, first_seed=22)
    assert "in place of the present one" in flare.close_alert()
    flare.form(SEND)()
    assert flare.in_use().content.states == (prototype_of(22, 23),)
    flare.form(UNDO)()
    assert flare.in_use().content.states == (prototype_of(20, 21, 22),)
    flare.form(UNDO, "/baseline?flare=1")()
    assert flare.in_use().content.states == ()


def test_a_prototype_is_no_renewal_and_a_renewal_keeps_it(flare, nurse, tmp_path):
    flare.form(SEND)()
    states, page = flare.in_use().content.states, nurse.get(flare.page).text
    assert (">B1<" in page, ">B2<" in page) == (True, False)
    assert "with the recordings of baseline 1" in nurse.words(flare.page)

    nurse.submit(f"{flare.page}/baseline", reading=["1", "2", "5"])
    renewed = flare.in_use()
    assert (renewed.version.is_renewal, renewed.content.states) == (True, states)

    where = ("--device", "pi-1", "--clinic", flare.ward.clinic.folder)
    in_process("baseline", "make", "--readings", "1-3", "--out", tmp_path / "b.json", *where)
    made = BASELINE.read(tmp_path / "b.json")
    assert made.states == states
    BASELINE.write(tmp_path / "b.json", replace(made, states=()))
    assert "prototypes: obstructed" in in_process("baseline", "send", tmp_path / "b.json", *where)

    flare.form(UNDO)()
    assert flare.in_use().content == replace(made, states=(), patient_id=None)
    in_process("baseline", "rollback", *where)
    assert (flare.in_use().content.states, flare.in_use().version.flare_alert) == (states, 1)


def test_corrected_readings_are_left_out_and_a_stale_page_sends_nothing(flare, nurse):
    stale = flare.form(SEND)
    flare.correct(6, "poor")
    flare.correct(8, "normal")
    assert ("other readings of alert 1" in stale(), flare.in_use().version.number) == (True, 1)
    flare.form(SEND)()
    assert flare.in_use().content.states == (prototype_of(21),)
    flare.correct(7, "normal")
    assert "none of its usable readings sounded ill" in nurse.words(flare.page)
    assert "is taken back" in flare.form(UNDO)()


def test_the_recovery_and_an_earlier_lone_concern_are_left_out_and_any_model_will_do(home):
    home.with_baseline().wheezy(9, first_seed=23)
    home.well(8.9, 8.8, 8.7)
    home.wheezy(8)
    home.model = "another"
    home.wheezy(7.9, first_seed=21)
    home.well(7, rate_per_min=26)
    home.close_alert()
    home.form(SEND)()
    assert home.in_use().content.states == (prototype_of(20, 21),)


def test_each_site_gets_its_own_if_it_has_a_baseline(home, ward, nurse):
    other = Household(ward, nurse, "Simulated 02").with_baseline(FRONT)
    other.wheezy(2, 1.9, first_seed=22, placement=FRONT)
    home.with_baseline(FRONT).wheezy(2, 1.9, placement=FRONT)
    home.wheezy(1.8, 1.7, first_seed=22, placement=BACK)
    assert "for site back cannot be this patient's obstructed prototype: there is no baseline" in (
        home.close_alert()
    )
    home.form(SEND)()
    assert home.in_use(FRONT).content.states == (prototype_of(20, 21),)
    assert (home.in_use(BACK), other.in_use(FRONT).content.states) == (None, ())
    assert nurse.get(f"{other.page}/baseline?flare=2").status_code == 404
    assert nurse.get(f"{home.page}/baseline?flare=0").status_code == 404


def test_a_flare_that_sounds_well_is_named_as_such(home):
    home.with_baseline().well(2, 1.9, rate_per_min=34)
    assert "sounds much like the patient's well state" in home.close_alert()
    assert "on its way. This flare sounds much like" in home.form(SEND)()


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ("no baseline", "there is no baseline"),
        ("released", "older software did not measure"),
        ("restored", "this database does not hold"),
        ("false alarm", "it was not closed as a flare"),
        ("open", "it was not closed as a flare"),
    ],
)
def test_it_says_why_it_cannot_be_done(home, nurse, case, cause):
    if case != "no baseline":
        home.with_baseline()
    home.is_released_software = case == "released"
    home.wheezy(2, 1.9)
    if case == "restored":
        home.report_status(baseline_version=5)
    if case != "open":
        home.close_alert("no clinical change" if case == "false alarm" else "real flare")
    assert cause in nurse.words(f"{home.page}/baseline?flare=1")
    assert home.form(SEND, "/baseline?flare=1") is None
    said = nurse.submit(home.page, f"{home.page}/alerts/1/prototype", seen="0")
    assert ("Not done" in said, len(home.ward.rows("baselines"))) == (True, case != "no baseline")


def test_an_alert_that_ended_by_itself_can_be_kept_from_the_list_of_alerts(home, nurse):
    home.with_baseline().wheezy(9, 8.9)
    home.well(8, 7, 6, 5)
    assert home.ward.alert_of(home.first).state == "ended"
    assert home.form(SEND) is None
    assert f'{home.page}/baseline?flare=1"' in nurse.get(f"{home.page}/notes").text
    home.form(SEND, "/baseline?flare=1")()
    assert home.in_use().content.states == (prototype_of(20, 21),)


def test_a_baseline_with_no_room_for_another_state_is_left_as_it_is(flare):
    states = [replace(prototype_of(20), name=f"state {number}") for number in range(7)]
    full = baseline_versions.with_states(flare.in_use().content, states)
    with flare.ward.database.writing() as db:
        baseline_versions.add_baseline(db, "pi-1", full, flare.first.started_s)
    assert "takes up to 7 other states" in flare.form(SEND)()
    assert flare.in_use().content == full


@pytest.mark.parametrize(("wheeze", "is_offered"), [(0, True), (0.5, False)])
def test_a_released_baseline_with_a_usual_wheeze_must_be_renewed_first(
    flare, nurse, wheeze, is_offered
):
    older = tuple(replace(examined(seed, wheeze).profile, errors=None) for seed in (20, 21))
    content = replace(flare.in_use().content, recordings=older)
    with flare.ward.database.writing() as db:
        baseline_versions.add_baseline(db, "pi-1", content, flare.first.started_s)
    assert (flare.form(SEND) is not None) == is_offered
    assert ("renew it first" in nurse.words(flare.page)) != is_offered
