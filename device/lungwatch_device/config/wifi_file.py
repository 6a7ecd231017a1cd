"""Wi-Fi settings as a person types them: in a file of their own, or in a provisioning file."""

import re
from pathlib import Path
from typing import Any

from lungwatch.errors import InputError, naming
from lungwatch.files.settings import convert_settings, parse_toml
from lungwatch.files.text import decode, decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES
from lungwatch.protocol.wifi import WifiSettings

# Notepad adds .txt, and TextEdit .rtf. Both hide that they did.
_FILE_NAME = re.compile(r"wi-?fi(\.toml|\.txt|\.rtf)+", re.IGNORECASE)
_CURLY_DOUBLE, _CURLY_SINGLE = "\u201c\u201d\u201e", "\u2018\u2019"
_QUOTES = f"\"'{_CURLY_DOUBLE}{_CURLY_SINGLE}"
_QUOTED_LINE = re.compile(rf"([ \t]*\w+[ \t]*=[ \t]*)([{_QUOTES}])(.*)([{_QUOTES}])[ \t]*")
_TABLE_HEADER = re.compile(r"[ \t]*\[")
_WIFI_START = re.compile(r"""[ \t]*\[?[ \t]*["']?wifi["']?[ \t]*[\].=]""")


def is_wifi_file(path: Path) -> bool:
    return bool(_FILE_NAME.fullmatch(path.name))


def read_wifi_file(path: Path) -> WifiSettings:
    """The heading `[wifi]` is optional, and capitals in keys are an editor's doing."""
    with naming(path):
        data = read_capped(path, MAX_DOCUMENT_BYTES)
        if data.startswith(rb"{\rtf"):
            raise InputError("it is rich text; in TextEdit, choose Format > Make Plain Text")
        lines = decode_text(data).split("\n")
        table = _lower_keys(parse_toml("\n".join(map(_with_straight_quotes, lines))))
        table.pop("format", None)
        if table.keys() == {"wifi"} and isinstance(table["wifi"], dict):
            table = _lower_keys(table["wifi"])
        # A stray key may be the password, so the usual refusal, which repeats it, will not do.
        if not table.keys() <= set(keys := WifiSettings.__struct_fields__):
            raise InputError(f"it has a key that is none of {', '.join(keys)}")
        if isinstance(hidden := table.get("hidden"), str) and hidden not in ("true", "false"):
            raise InputError("`hidden` is true or false")
        wifi = convert_settings(table, WifiSettings)
        check_encoding(wifi, data)
        _check_as_typed(wifi, set("".join(lines)))
        return wifi


def check_encoding(wifi: WifiSettings, data: bytes) -> None:
    """Nobody is there to confirm a code page, and with a wrong one the device would never join."""
    if not f"{wifi.name}{wifi.password}".isascii() and not decode(data).is_unicode:
        raise InputError("the Wi-Fi name or password has accents, so save the file as UTF-8")


def without_wifi(data: bytes) -> bytes:
    """A provisioning file with its comments, but with no line of its `[wifi]` table."""
    text, kept, is_in_wifi = decode_text(data), [], False
    for line in text.split("\n"):
        if _TABLE_HEADER.match(line):
            is_in_wifi = bool(_WIFI_START.match(line))
        if not (is_in_wifi or _WIFI_START.match(line)):
            kept.append(line)
    rest, expected = "\n".join(kept), parse_toml(text)
    del expected["wifi"]
    try:
        is_whole = parse_toml(rest) == expected
    except InputError:
        is_whole = False
    if not is_whole:
        raise InputError("write `[wifi]` as a table, with one line for each key")
    return rest.encode()


def _check_as_typed(wifi: WifiSettings, typed: set[str]) -> None:
    """Refuses what an editor may have put in. One that is meant can be written as a TOML escape."""
    name, password = set(wifi.name or ""), set(wifi.password or "")
    if typed & (name | password) & set("\xa0\u200b\u202f\ufeff"):
        raise InputError("the name or password has a no-break or invisible space; type it again")
    if typed & password & set(f"{_CURLY_DOUBLE}{_CURLY_SINGLE}\u2013\u2014\u2026"):
        raise InputError(
            "the password has a curly quotation mark, a long dash or joined dots; "
            "turn off the editor's smart quotes and dashes, and type it again"
        )


def _with_straight_quotes(line: str) -> str:
    """TextEdit curls them as they are typed. Those inside the text may be meant."""
    if not (match := _QUOTED_LINE.fullmatch(line)) or f"{match[2]}{match[4]}".isascii():
        return line
    if match[2] in "\"'" and match[2] in match[3]:
        return line  # its text has ended, and the curly mark is in a comment
    escaped = match[3].replace("\\", "\\\\").replace('"', '\\"')
    return f'{match[1]}"{escaped}"'


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise InputError("a key is given twice")
    return lowered
