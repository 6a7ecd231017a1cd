"""What `lungwatch-device home` makes of its options. The browser tests run it whole."""

import pytest

from lungwatch import InputError
from lungwatch_device.cli import home, main

NAMES = ["HDA Intel PCH: Analog", "USB Audio Device"]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Returns the configuration that the service would run with."""

    def run_device(config, _stop, announce):
        configs.append(config)
        announce(8470)

    def started(*arguments):
        words = ["home", "--no-browser", "--folder", str(tmp_path), *arguments]
        options = vars(main._parser().parse_args(words))
        options.pop("command")(**options)
        return configs[-1]

    configs = []
    monkeypatch.setattr(home, "run_device", run_device)
    monkeypatch.setattr(home, "microphone_names", lambda: NAMES)
    monkeypatch.setattr(home, "_free_port", lambda *_: 8470)
    monkeypatch.setattr(home.os, "umask", lambda _: None)
    monkeypatch.setattr(home.command_line, "stop_on_signals", lambda: None)
    monkeypatch.setattr(home.command_line, "log_to_stderr", lambda _: None)
    return started


def test_it_is_on_loopback_unless_asked_and_a_phones_key_lasts_until_replaced(start, capsys):
    own = [start().page for _ in range(2)]
    assert (own[0].listen, own[0].key != own[1].key) == ("127.0.0.1", True)
    assert "█" not in capsys.readouterr().out
    first, again, new = (start("--network", *more).page for more in ([], [], ["--new-key"]))
    assert (first.listen, first.key == again.key != new.key) == ("0.0.0.0", True)
    printed = capsys.readouterr().out
    assert ("█" in printed, f":8470/#{new.key}" in printed) == (True, True)


def test_a_usb_microphone_is_picked_unless_another_was_chosen(start, capsys):
    assert start().source.sound.name == NAMES[1]
    start("--microphone", "intel")
    capsys.readouterr()
    start()
    assert f'Listening with "{NAMES[0]}"' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("--microphone", "a"), "fits 2 microphones"), (("--seconds", "5"), "from 6 to 180")],
)
def test_a_bad_option_is_named(start, arguments, cause):
    with pytest.raises(InputError, match=cause):
        start(*arguments)
