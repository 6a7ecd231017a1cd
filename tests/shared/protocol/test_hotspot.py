import re

from lungwatch.protocol.care_plan import new_page_key, page_key_digest
from lungwatch.protocol.hotspot import host_name, hotspot_for, seal, unseal
from lungwatch_host.folder.authority import Authority


def test_a_printed_handout_stays_right():
    hotspot = hotspot_for("0000-1111-2222-3333")
    assert hotspot.qr_text == "WIFI:T:WPA;S:Lungwatch-YB5J;P:cvmb-1wxt-db85-yaq9;;"
    assert hotspot.password not in repr(hotspot)


def test_each_key_has_its_own_password_which_shows_nothing_of_it():
    keys = [new_page_key() for _ in range(200)]
    digests, hotspots = list(map(page_key_digest, keys)), list(map(hotspot_for, keys))
    assert len({each.password for each in hotspots}) == 200
    for digest, each in zip(digests, hotspots, strict=True):
        assert re.fullmatch(r"Lungwatch-[0-9A-Z]{4}", each.name)
        assert re.fullmatch(r"[^\WA-Zilou_]{4}(-[^\WA-Zilou_]{4}){3}", each.password)
        assert page_key_digest(each.password) != digest


def test_a_seal_is_the_same_each_time_and_a_damaged_one_gives_no_hotspot():
    tls, key = Authority.create().issue_client("pi"), new_page_key()
    sealed = seal(key, tls.own_certificate())
    assert (sealed, unseal(sealed, tls)) == (seal(key, tls.own_certificate()), hotspot_for(key))
    for damaged in (b"", sealed[:33], sealed[:-1], b"\0" + sealed[1:]):
        assert unseal(damaged, tls) is None


def test_each_device_has_a_valid_host_name_of_its_own():
    ids = ["pi-1", "Pi-1", "pi_1", "pi-1-", "pi-1_", "a" * 53, "a" * 54, "a" * 63, "a" * 64]
    names = list(map(host_name, ids))
    assert (names[0], len(set(names))) == ("lungwatch-pi-1", len(ids))
    assert all(re.fullmatch(r"[a-z][a-z0-9-]{0,61}[a-z0-9]", each) for each in names)
