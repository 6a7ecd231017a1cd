import pytest

from lungwatch import InputError
from lungwatch._settings import read_settings
from lungwatch_device._config import DeviceConfig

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


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "upgrade Lungwatch"),
        ("format = 1", "", "expected format = 1"),
        ("port", "prot", "unknown field `prot`"),
        ("1883", "99999", "broker.port"),
        ("1883", "", "not TOML.*line 11"),
        ('"a"', '"a/#"', "device_id"),
        ('"replay"', '"usb"', "source.kind"),
        ('"/inbox"', "3", "Expected a path"),
        ("127.0.0.1", "broker.invalid", "plain MQTT is allowed on loopback only"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, old, new, cause):
    (tmp_path / "d.toml").write_text(CLEAN.replace(old, new))
    with pytest.raises(InputError, match=rf"d\.toml: .*{cause}"):
        read_settings(tmp_path / "d.toml", DeviceConfig)
