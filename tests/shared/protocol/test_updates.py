import json
import time
from dataclasses import replace

import pytest
from securesystemslib.signer import CryptoSigner

import lungwatch
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.stored import BASELINE
from lungwatch.protocol.messages import STATUS
from lungwatch.protocol.updates import kinds, self_test
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.fleet import signing
from lungwatch_host.fleet.signing import sign_baselines
from tests.device.installed import installed_in
from tests.samples import moment

ASSIGNMENT = Assignment("assignment", 0, "patient", "Simulated 01", "device", None, None, 3)
NEXT_MONTH_S = time.time() + 30 * 86400


@pytest.fixture(scope="module")
def content(well):
    return lungwatch.enrol(well)._content


@pytest.fixture
def sign(clinic, content):
    def signed(key=None, baseline=content, wanted_version=3, earlier=(), **changes):
        in_use = {n: BASELINE.encode(each) for n, each in [(wanted_version, baseline), *earlier]}
        return sign_baselines(
            key or clinic.signer(), replace(ASSIGNMENT, **changes), in_use, 1000.5
        )

    return signed


@pytest.fixture
def start(tmp_path, clinic):
    def started(assignment_id="assignment"):
        return installed_in(tmp_path, clinic.trust.root, assignment_id).baseline

    return started


def offer(updates, data):
    updates.offer(data, moment(unix_time_s=time.time()))
    return updates


def test_a_signed_baseline_runs_and_outlives_a_restart(start, sign, content):
    assert start().content is None
    assert offer(start(), sign()).held.version == 3
    assert (start().held.version, start().content.content, start().refusal) == (3, content, None)


def test_each_site_and_sensor_gets_its_own_baseline_or_none(start, sign, content):
    front, back = (replace(content, placement=Placement(site, "a")) for site in ("front", "back"))
    data = sign(baseline=front, earlier=[(1, back)])
    assert "not the one that was signed" in offer(start(), data.replace(b"back", b"side")).refusal
    offer(start(), data)
    wanted = (front.placement, back.placement, Placement("front", "b"), Placement())
    assert list(map(start().content.fitting, wanted)) == [
        (3, front),
        (1, back),
        *[(None, None)] * 2,
    ]


def test_a_repeat_is_no_fault(start, sign):
    updates = offer(offer(start(), sign()), sign())
    assert (updates.held.version, updates.refusal) == (3, None)


def unsigned(data):
    bundle = json.loads(data)
    bundle["targets"] = json.dumps(json.loads(bundle["targets"]) | {"signatures": []})
    return json.dumps(bundle).encode()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda sign, _: sign().replace(b"net-", b"nut-"), "not the one that was signed"),
        (lambda sign, _: sign().replace(b'version\\":3', b'version\\":9'), "not signed by this"),
        (lambda sign, _: unsigned(sign()), "not signed by this clinic"),
        (lambda sign, _: sign(key=CryptoSigner.generate_ed25519()), "not signed by this clinic"),
        (lambda sign, _: sign(device_id="other"), "another device or assignment"),
        (lambda sign, _: sign(id="other"), "another device or assignment"),
        (lambda sign, _: sign(wanted_version=1), "version 1 is not newer than 2"),
        (lambda sign, c: sign(baseline=replace(c, front_end_version=9)), "enrol a new baseline"),
        (lambda sign, _: sign()[:500], "not a Lungwatch bundle"),
        (lambda sign, _: sign() + b" " * (5 << 20), "too large"),
        (lambda *_: b'{"kind":"bundle","format":1,"targets":"[]","files":{}}', "not signed"),
    ],
    ids=[
        *("tampered content", "tampered version", "unsigned", "another key", "another device"),
        *("another assignment", "replayed", "another front end", "cut", "oversized", "hollow"),
    ],
)
def test_a_refused_bundle_leaves_the_last_one_running(start, sign, content, make, cause):
    updates = offer(offer(start(), sign(wanted_version=2)), make(sign, content))
    assert cause in updates.refusal
    assert updates.held.version == start().held.version == 2
    assert offer(updates, sign()).refusal is None


@pytest.mark.parametrize(("trusted", "version"), [(True, 0), (False, 3)])
def test_expiry_counts_on_a_trusted_clock_alone(start, sign, trusted, version):
    updates = start()
    updates.offer(sign(), moment(unix_time_s=NEXT_MONTH_S, trusted=trusted))
    assert updates.held.version == version


def test_a_switch_that_cannot_be_stored_does_not_happen(start, sign, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    updates = offer(start(), sign(wanted_version=2))
    monkeypatch.setattr("os.fsync", full_disk)
    assert "no space left" in offer(updates, sign()).refusal
    assert updates.held.version == start().held.version == 2


def test_a_damaged_stored_bundle_is_reported_and_can_be_sent_again(tmp_path, start, sign):
    (tmp_path / "bundle.json").write_bytes(bytes(4096))
    updates = start()
    assert updates.held.version == 0
    assert updates.refusal.startswith("bundle.json: not a Lungwatch bundle")
    assert offer(updates, sign()).held.version == 3


def without_self_test(clinic, content):
    target = kinds.BASELINE.target(ASSIGNMENT.device_id, ASSIGNMENT.id)
    return signing.sign_bundle(
        clinic.signer(), target, 3, BASELINE.encode(content), {}, {"created_ms": 1}
    )


def test_a_baseline_that_arrives_without_a_self_test_is_refused(start, clinic, content):
    updates = offer(start(), without_self_test(clinic, content))
    assert (updates.content, updates.refusal) == (None, "the baseline has no self-test")


def test_a_baseline_that_was_stored_without_a_self_test_still_runs(
    tmp_path, start, clinic, content
):
    (tmp_path / "bundle.json").write_bytes(without_self_test(clinic, content))
    assert (start().content.content, start().refusal) == (content, None)


def test_a_status_repeats_for_listeners_what_it_holds(tmp_path, clinic, sign):
    installed = installed_in(tmp_path, clinic.trust.root)
    offer(installed.care, signing.sign_care(clinic.signer(), ASSIGNMENT, 100))
    offer(installed.baseline, sign())
    offer(installed.baseline, sign(wanted_version=2))
    sent = json.loads(STATUS.encode(installed.status("0", 0)))
    held = {each["kind"]: each for each in sent["held"]}
    assert sent["baseline_version"] == held["baseline"]["version"] == 3
    assert sent["refusal"] == held["baseline"]["refusal"] == "version 2 is not newer than 3"
    assert sent["care_version"] == held["care"]["version"] == 100


def test_the_last_patients_baseline_is_not_used_for_the_next(start, sign):
    offer(start(), sign())
    assert start("next").content is None


@pytest.mark.parametrize(
    ("version", "created_s", "cause"),
    [
        (3, -1, "when its baseline was made"),
        (3, 1e15, "when its"),
        (1 << 31, 1, "version is up to"),
    ],
)
def test_a_baseline_that_a_status_could_not_name_is_refused(
    start, clinic, content, version, created_s, cause
):
    data = sign_baselines(
        clinic.signer(), ASSIGNMENT, {version: BASELINE.encode(content)}, created_s
    )
    updates = offer(start(), data)
    assert updates.content is None
    assert cause in updates.refusal


@pytest.fixture(scope="module")
def with_a_state(well, wheezy):
    return lungwatch.enrol(well, prototypes={"obstructed": wheezy})._content


def test_a_prototype_is_part_of_the_self_test(with_a_state):
    test = self_test.baseline_test([with_a_state])
    self_test.check_baselines([with_a_state], test)
    (state,) = with_a_state.states
    other = replace(state, reflection=with_a_state.recordings[0].phases[0].reflection)
    with pytest.raises(lungwatch.InputError, match="the self-test failed"):
        self_test.check_baselines([replace(with_a_state, states=(other,))], test)


def test_a_prototype_that_cannot_be_scored_is_refused(start, sign, with_a_state, monkeypatch):
    updates = offer(start(), sign(baseline=with_a_state, wanted_version=2))
    assert (updates.refusal, start().content.content) == (None, with_a_state)
    monkeypatch.setattr("lungwatch.baseline.score.nearest_state", lambda *_: 1 / 0)
    offer(updates, sign(baseline=replace(with_a_state, days=())))
    assert (updates.held.version, "ZeroDivisionError" in updates.refusal) == (2, True)
