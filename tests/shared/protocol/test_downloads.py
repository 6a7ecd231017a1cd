"""An update that comes in pieces is verified as a whole one is."""

import pytest
from securesystemslib.signer import CryptoSigner

from lungwatch.files.model_file import default_model, encode_model
from lungwatch.protocol import topics
from lungwatch.protocol.orders import ORDERS, Orders
from lungwatch.protocol.pieces import UPDATE_PIECE
from lungwatch.protocol.updates import kinds, self_test
from lungwatch.protocol.updates.downloads import next_piece, progress_of
from lungwatch_host.fleet.models import self_test_of
from lungwatch_host.fleet.signing import sign_bundle
from tests.device.installed import NOW, installed_in

pytestmark = pytest.mark.device


@pytest.fixture(scope="module")
def signed():
    test = self_test.MODEL_TEST.encode(self_test_of(default_model()))
    model, target = encode_model(default_model()), kinds.MODEL.target("device", "")
    return lambda signer, version=1: sign_bundle(
        signer, target, version, model, {kinds.SELF_TEST: test}
    )


@pytest.fixture
def start(tmp_path, clinic):
    return lambda: installed_in(tmp_path, clinic.trust.root)


def progress(installed, update="model"):
    return progress_of(update, installed.status("0", 0).downloads)


def send_next(installed, bundle, update="model"):
    piece = next_piece(update, bundle, progress(installed, update))
    payload = UPDATE_PIECE.encode(piece)
    assert installed.offer(topics.UPDATE_PIECE, payload, NOW)
    if not piece.targets:
        assert not installed.offer(topics.UPDATE_PIECE, payload, NOW)
    return piece


def send_rest(installed, bundle):
    while not send_next(installed, bundle).targets:
        pass


def test_it_resumes_after_a_restart_although_the_bundle_is_signed_anew(start, clinic, signed):
    installed = start()
    ends = [send_next(installed, signed(clinic.signer(), n)).end for n in range(1, 5)]
    installed, bundle = start(), signed(clinic.signer(), 9)
    assert send_next(installed, bundle).start == ends[-1]
    send_rest(installed, bundle)
    assert (start().model.held.version, progress(start())) == (9, None)


def test_pieces_signed_by_another_key_are_refused(start, signed):
    send_rest(installed := start(), signed(CryptoSigner.generate_ed25519()))
    assert "not signed by this clinic" in installed.model.refusal


@pytest.mark.parametrize("kept_bytes", [0, 30, 70])
def test_damage_on_the_card_starts_it_again_and_is_no_refusal(
    tmp_path, start, clinic, signed, kept_bytes
):
    installed, bundle = start(), signed(clinic.signer())
    for _ in range(4):
        send_next(installed, bundle)
    saved = (tmp_path / "model.partial").read_bytes()
    (tmp_path / "model.partial").write_bytes(saved[:kept_bytes].ljust(len(saved), b"\0"))
    installed = start()
    for _ in range(2):
        if not installed.model.content:
            send_rest(installed, bundle)
            assert installed.model.refusal is None
    assert installed.model.held.version == 1


def test_part_of_a_baseline_does_not_outlive_its_patient(tmp_path, start, clinic):
    installed, target = start(), kinds.BASELINE.target("device", "assignment")
    send_next(installed, sign_bundle(clinic.signer(), target, 1, b" " * 50_000), "baseline")
    assert (tmp_path / "baseline.partial").exists()
    target, orders = kinds.ORDERS.target("device", ""), ORDERS.encode(Orders("next", 1))
    installed.offer(kinds.ORDERS.leaf, sign_bundle(clinic.signer(), target, 1, orders), NOW)
    assert progress(installed, "baseline") is progress(start(), "baseline") is None


def test_what_is_no_piece_of_a_known_update_is_ignored(tmp_path, start, clinic, signed):
    stray = UPDATE_PIECE.encode(next_piece("unknown", signed(clinic.signer()), None))
    for payload in (stray, stray[:-9], b""):
        assert not start().offer(topics.UPDATE_PIECE, payload, NOW)
    assert not list(tmp_path.glob("*.partial"))
