"""Wi-Fi from the boot partition: in the clinic's provisioning file, or in a parent's own."""

import pytest

from lungwatch import InputError
from lungwatch_device.cli import main
from lungwatch_device.cli.provisioning import REFUSAL_NOTE, pick_up
from lungwatch_device.config.device import read_config
from lungwatch_device.network.country import country_of, saved_country
from lungwatch_host.cli import devices
from tests.processes import in_process, run_in_process

pytestmark = pytest.mark.device

PASSWORD = "s3cret horse"
FILE = f'[wifi]\nname = "Home"\npassword = "{PASSWORD}"\ncountry = "GB"\n'
STANDALONE = 'format = 1\nstandalone = true\nstate_folder = "s"\n'
SOURCE = '[source]\nkind = "replay"\nfolder = "inbox"\n'


class Card:
    def __init__(self, folder):
        self.boot, self.data = folder / "boot", folder / "data"
        self.boot.mkdir()
        self.data.mkdir()
        self.config = self.data / "device.toml"

    def start(self, text=None, name="wifi.toml", **options):
        if text:
            (self.boot / name).write_text(text, **options)
        pick_up(self.boot, self.config)
        assert list(self.boot.iterdir()) == []

    def refusal(self, text, name="wifi.toml", **options):
        with pytest.raises(InputError) as refused:
            self.start(text, name, **options)
        note = (self.boot / REFUSAL_NOTE).read_text()
        assert (self.boot / name).exists()
        assert "s3cret" not in f"{note}{refused.value}"
        return note


@pytest.fixture
def card(tmp_path):
    return Card(tmp_path)


def holds(folder, text):
    return any(text.encode() in x.read_bytes() for x in folder.rglob("*") if x.is_file())


def test_from_the_clinics_command_to_network_manager(card, pi_network, monkeypatch, capsys):
    name, password = '-"Müller\'s": 🙂\\', "s3cret \"'\\ # [wifi]\u2019"
    monkeypatch.setenv("LUNGWATCH_WIFI_PASSWORD", password)
    pi_network.is_radio_on = False
    options = ("--clinic", card.boot.with_name("clinic"), "--out", card.boot / "pi.toml")
    in_process("clinic", "init", *options[:2])
    said = in_process("devices", "add", "pi", *options, f"--wifi={name}", "--country", "gb")
    (kept := card.boot.with_name("the-same-blocks")).hardlink_to(card.boot / "pi.toml")
    card.start()
    assert pi_network.saved == [(name, password)]
    assert pi_network.events == ["lungwatch-country@GB.service", "radio on"]
    assert set(kept.read_bytes()) == {0}
    assert ("s3cret" in said, holds(card.boot.parent, "s3cret")) == (False, False)
    assert not holds(card.boot.parent, "Müller")
    config = read_config(card.config)
    assert (config.wifi, country_of(config), bool(config.broker.tls.key)) == (None, "GB", True)
    main.hostname(card.config)
    assert capsys.readouterr().out == "lungwatch-pi\n"

    in_process("devices", "renew", "pi", *options, "--country", "IE")
    card.start()
    assert (len(pi_network.saved), country_of(config)) == (1, "IE")


@pytest.mark.parametrize(
    ("options", "password", "cause"),
    [
        (["--wifi", "Home"], PASSWORD, "needs --country"),
        (["--wifi", "Home", "--country", "GB"], None, "set LUNGWATCH_WIFI_PASSWORD"),
        (["--wifi", "Home", "--country", "GB"], "s3cret", "8 to 63"),
        (["--wifi", "x" * 33, "--country", "GB"], PASSWORD, "1 to 32 bytes"),
        (["--country", "England"], None, "two letters"),
        (["--hidden-wifi"], None, "goes with --wifi"),
    ],
)
def test_the_clinic_refuses_wrong_wifi_and_adds_nothing(
    tmp_path, clinic, monkeypatch, options, password, cause
):
    monkeypatch.delenv("LUNGWATCH_WIFI_PASSWORD", raising=False)
    if password:
        monkeypatch.setenv("LUNGWATCH_WIFI_PASSWORD", password)
    add = ("devices", "add", "pi", "--clinic", tmp_path / "clinic", "--out", tmp_path / "pi.toml")
    refusal = run_in_process(*add, *options).stderr
    assert (cause in refusal, "s3cret" in refusal) == (True, False)
    assert "Added pi" in in_process(*add)


@pytest.mark.parametrize("again", [PASSWORD, "mistyped"])
def test_at_a_terminal_the_password_is_asked_for_twice(monkeypatch, again):
    answers = [again, PASSWORD]
    monkeypatch.delenv("LUNGWATCH_WIFI_PASSWORD", raising=False)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr(devices, "getpass", lambda _: answers.pop())
    if again == PASSWORD:
        assert devices._wifi_password() == PASSWORD
    else:
        with pytest.raises(InputError, match="differ"):
            devices._wifi_password()


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        (FILE, "WiFi.toml.txt", {"encoding": "utf-16", "newline": "\r\n"}),
        (FILE, "wi-fi.txt", {"encoding": "utf-8-sig"}),
        (FILE.replace('= "', "= “").replace('"', "”"), "wifi.toml", {"encoding": "utf-8"}),
        (FILE.replace("name", "Name").replace("wifi", "WiFi"), "wifi.toml", {}),
        (FILE.replace("[wifi]", "format = 1").replace("GB", "gb"), "wifi.toml", {}),
        (STANDALONE + FILE + SOURCE, "home.toml", {"encoding": "utf-16"}),
        (STANDALONE + FILE[7:].replace("\n", "\nwifi.")[:-5].join(("wifi.", SOURCE)), "a.toml", {}),
    ],
)
def test_a_file_is_taken_as_an_editor_saved_it(card, pi_network, text, name, options):
    card.start(text, name, **options)
    assert (pi_network.saved, saved_country(card.data)) == ([("Home", PASSWORD)], "GB")
    assert not holds(card.data, "s3cret")


def test_a_parents_file_is_preferred_and_deletes_no_network(card, pi_network):
    pi_network.add_router("Home", PASSWORD)
    pi_network.scan()
    card.start(FILE)
    assert pi_network.joined == ("Home", PASSWORD)
    card.start('name = "Home"\npassword = "mistyped"\nhidden = true')
    assert pi_network.saved == [("Home", PASSWORD), ("Home", "mistyped")]
    profiles = pi_network.profiles.values()
    assert [each.get("connection", "autoconnect-priority") for each in profiles] == [1, 2]
    assert [each.get("802-11-wireless", "hidden") for each in profiles] == [False, True]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (f'"{PASSWORD}"', PASSWORD, "text needs quotation marks"),
        (f'"{PASSWORD}"', "12345678", "expected text in quotation marks"),
        (f'password = "{PASSWORD}"', "", 'needs password = ""'),
        (f'password = "{PASSWORD}"', 's3cret = "Home"', "none of name, password"),
        ('name = "Home"', "", "`name` is missing"),
        ('name = "Home"', 'name = "Home"\nName = "Other"', "given twice"),
        (PASSWORD, "s3cret", "8 to 63"),
        (PASSWORD, "s3cret\\tword", "single quotation marks"),
        (PASSWORD, "s3cret\u2019s word", "smart quotes"),
        ("Home", "My\xa0Home", "no-break or invisible"),
        ("GB", "s3cret", "two letters"),
        ('country = "GB"', 'hidden = "s3cret"', "true or false"),
        ('country = "GB"', "", "until it has a country"),
        ("[wifi]", "{\\rtf1\\ansi", "Make Plain Text"),
        pytest.param("[wifi]", "#" * (5 << 20), "too large", id="large"),
    ],
)
def test_a_refused_file_stays_with_its_reason(card, pi_network, old, new, cause):
    pi_network.is_radio_on = False
    assert cause in card.refusal(FILE.replace(old, new), encoding="utf-8")
    assert (pi_network.profiles, pi_network.events) == ({}, [])
    card.start(FILE)


def test_accents_in_an_unknown_code_page_are_not_guessed(card, pi_network):
    assert "as UTF-8" in card.refusal(FILE.replace("Home", "Müller"), encoding="mac-roman")


def test_a_wrong_wifi_file_does_not_hold_up_the_clinics(card, pi_network):
    (card.boot / "home.toml").write_text(STANDALONE + SOURCE)
    assert "wifi.toml" in card.refusal("nonsense")
    assert (card.config.exists(), (card.boot / "home.toml").exists()) == (True, False)


def test_a_password_that_network_manager_did_not_take_is_not_lost(card, pi_network, monkeypatch):
    pi_network.refused.add("AddConnection2")
    assert "next start will try again" in card.refusal(STANDALONE + SOURCE + FILE, "home.toml")
    assert (card.config.exists(), holds(card.data, "s3cret")) == (True, False)
    pi_network.refused.clear()
    card.start()
    assert pi_network.saved == [("Home", PASSWORD)]
    monkeypatch.delenv("LUNGWATCH_WIFI_BUS")
    assert "only a device that deploy/install set up" in card.refusal(FILE)
