"""The `[wifi]` table of a provisioning file. No refusal here repeats what it was given."""

import re
import unicodedata
from functools import cache
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch.files.settings import Settings
from lungwatch.limits import MAX_WIFI_NAME_BYTES, MAX_WIFI_PASSWORD_BYTES, MIN_WIFI_PASSWORD_BYTES

_COUNTRY_TABLE = Path("/usr/share/zoneinfo/iso3166.tab")


class WifiSettings(Settings, frozen=True, kw_only=True, omit_defaults=True):
    name: str | None = None
    password: str | None = None  # empty for an open network
    country: str | None = None
    hidden: bool = False

    def __post_init__(self) -> None:
        if self.country is not None:
            country_code(self.country)
        if self.name is None:
            if self.password is not None or self.hidden or self.country is None:
                raise InputError("the network's `name` is missing")
            return
        check_name(self.name)
        if self.password is None:
            raise InputError('`password` is missing; a network with none needs password = ""')
        check_password(self.password)

    def __repr__(self) -> str:
        return f"WifiSettings(country={self.country!r}, ...)"


def check_name(name: str) -> None:
    if not 1 <= _size_of(name, "name") <= MAX_WIFI_NAME_BYTES:
        raise InputError(
            f"a Wi-Fi network's name has 1 to {MAX_WIFI_NAME_BYTES} bytes, "
            "of which an accented letter takes two and an emoji four"
        )


def check_password(password: str) -> None:
    """WPA takes a passphrase, or the key itself in hexadecimal."""
    if not password or re.fullmatch("[0-9A-Fa-f]{64}", password):
        return
    if not MIN_WIFI_PASSWORD_BYTES <= _size_of(password, "password") <= MAX_WIFI_PASSWORD_BYTES:
        raise InputError(
            f"a Wi-Fi password has {MIN_WIFI_PASSWORD_BYTES} to {MAX_WIFI_PASSWORD_BYTES} "
            "characters, or 64 hexadecimal digits"
        )


def country_code(text: str) -> str:
    """In capitals, as ISO 3166 has it."""
    code = text.upper()
    if not re.fullmatch("[A-Za-z]{2}", text) or (countries() and code not in countries()):
        raise InputError(
            "the Wi-Fi country is a code of two letters, such as US, DE, or GB for the UK"
        )
    return code


@cache
def countries() -> dict[str, str]:
    """English names by code. A clinic's computer may lack the table, but a Pi has it."""
    if not _COUNTRY_TABLE.exists():
        return {}
    return dict(re.findall(r"^([A-Z]{2})\t(.+)", _COUNTRY_TABLE.read_text("utf-8"), re.MULTILINE))


def _size_of(text: str, part: str) -> int:
    # A text that is longer than this is refused for its size.
    start = text[: MAX_WIFI_PASSWORD_BYTES + 1]
    if any(unicodedata.category(each) in ("Cc", "Cs") for each in start):
        raise InputError(
            f"the Wi-Fi {part} holds a line break, a tab or something else that is not text; "
            "in a file, a backslash needs single quotation marks around its text"
        )
    return len(start.encode())
