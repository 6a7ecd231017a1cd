import pytest

from lungwatch import InputError
from lungwatch.files.settings import read_settings
from lungwatch_device.config.device import DeviceConfig

CLEAN = """format = 1
device_id = "a"
assignment_id = "b"
trusted_root = "{}"
state_folder = "état"
[source]
kind = "replay"
folder = "/inbox"
[broker]
host = "127.0.0.1"
port = 1883
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_file_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "d.toml").write_text(CLEAN, encoding=encoding, newline="\r\n")
    config = read_settings(tmp_path / "d.toml", DeviceConfig)
    assert (config.state_folder, str(config.source.folder)) == (tmp_path / "état", "/inbox")


def test_dots_in_a_comment_or_a_value_are_no_dotted_key(tmp_path):
    dots = "a." * 40
    (tmp_path / "d.toml").write_text(CLEAN.replace("/inbox", f"/{dots}") + f"# {dots}\n")
    assert read_settings(tmp_path / "d.toml", DeviceConfig).source.folder.name == dots


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"a"', '"pi 1"', "`device_id`: expected a name .* of letters, digits"),
        ("format = 1", "format = 2", "upgrade Lungwatch"),
        ("format = 1", "", "expected format = 1"),
        ("port", "prot", "unknown key `broker.prot`; the nearest is `port`"),
        ("1883", "99999", "`broker.port`: expected a whole number of 1 to 65535"),
        ("port = 1883", "", "`broker.port` is missing"),
        ("port = 1883", "port = 1\nlane = 1", "`broker.lane`; it belongs above the first table"),
        ("format = 1", "format = 1\nport = 1", r"`port`; it belongs under \[broker]"),
        ("format = 1", "format = 1\npanel = 1", "`panel`: expected a table"),
        ("format = 1", "format = 1\ntrust_clock = 'tru'", "the nearest is true"),
        ("1883", "1\nothers = [{host = 'a', prt = 1}]", r"`broker.others\[0].prt`; .* `port`"),
        ("1883", "1\nothers = 2", "`broker.others`: expected a list, each a table"),
        ('kind = "replay"', "", "`source.kind` is missing"),
        ('"replay"', "[1]", "`source.kind` cannot be a list"),
        ("1883", "", "not TOML.*line 11"),
        ('"a"', '"a/#"', "device_id"),
        ('"replay"', '"usb"', "source.kind"),
        ('"/inbox"', "3", "`source.folder`: expected a path"),
        ("127.0.0.1", "broker.invalid", "plain MQTT is allowed on loopback only"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, old, new, cause):
    (tmp_path / "d.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=rf"d\.toml: .*{cause}"):
        read_settings(tmp_path / "d.toml", DeviceConfig)


SENSORS = (
    CLEAN.replace('"replay"\nfolder = "/inbox"', '"sensors"\nsites = ["a", "b"]')
    + """
[source.sound]
kind = "microphone"
name = "USB"
[source.flow]
kind = "sdp810"
law = "linear"
[measuring]
when = "schedule"
times = ["8:00"]
[panel]
red = 25
"""
)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"microphone"', '"microfone"', "source.sound.kind.*the nearest is .microphone"),
        ('"sdp810"', '"SDP-810"', "source.flow.kind.*the nearest is .sdp810"),
        ('"linear"', '"sqare_root"', "source.flow.law.*the nearest is .square_root"),
        ('"schedule"', '"shedule"', "measuring.when.*the nearest is .schedule"),
        ("[measuring]", "[measurment]", "measurment.*the nearest is .measuring"),
        ("law =", "lwa =", "source.flow.lwa.*the nearest is .law"),
        ('name = "USB"', "", "`source.sound.name` is missing"),
        ('law = "linear"', "gain = 0", "`source.flow.gain`: expected a number over 0"),
        ('["a", "b"]', "[1]", "`source.sites`: expected a list of at most 8 items, each text"),
        ('"8:00"', '"25:00"', '"00:00" to "23:59"; got "25:00"'),
        ('times = ["8:00"]', "", "`times`"),
        ('"b"]', '" A"]', "two sites have the same name"),
        ('"schedule"\ntimes = ["8:00"]', '"continuous"', "one site"),
        ("red = 25", "red = 17", "two parts share GPIO 17"),
    ],
)
def test_a_wrong_key_or_value_is_named_with_the_nearest_right_one(tmp_path, old, new, cause):
    (tmp_path / "d.toml").write_text(SENSORS.replace(old, new))
    with pytest.raises(InputError, match=rf"d\.toml: .*{cause}"):
        read_settings(tmp_path / "d.toml", DeviceConfig)


def test_a_time_needs_no_quotes(tmp_path):
    (tmp_path / "d.toml").write_text(SENSORS.replace('"8:00"', "08:00:00"))
    measuring = read_settings(tmp_path / "d.toml", DeviceConfig).measuring
    assert [f"{each:%H:%M}" for each in measuring.times_of_day] == ["08:00"]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("lane = “1”", "curly quotation marks"),
        ("lane =\N{NO-BREAK SPACE}1", "no-break"),
        ("trust_clock = True", "in lower case"),
        ('age_group = "C:\\Users"', "a backslash"),
        ("lane = 1,5", "decimal point"),
        ("age_group = adult", "needs quotation marks"),
        ("; lane = 1", "starts with #"),
        ("lane: 1", "key = value"),
        ("port = 1", "given twice"),
    ],
)
@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_slip_in_typing_is_named(tmp_path, line, advice, ending):
    (tmp_path / "d.toml").write_text(CLEAN + line + ending, encoding="utf-8")
    with pytest.raises(InputError, match=rf"d\.toml: not TOML: .*; .*{advice}"):
        read_settings(tmp_path / "d.toml", DeviceConfig)


def test_an_unclosed_list_is_not_taken_for_a_repeated_key(tmp_path):
    (tmp_path / "d.toml").write_text(CLEAN + "others = [1\nlane = 1\n")
    with pytest.raises(InputError, match=r"Unclosed array \(at line 13, column 1\)$"):
        read_settings(tmp_path / "d.toml", DeviceConfig)
