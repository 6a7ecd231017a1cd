"""Turning off a sound card's automatic gain, which would flatten each breath."""

import re
import subprocess

_CONTROL = re.compile(r"numid=(\d+),.*name='.*(?:auto\w* gain|\bagc\b)[^']*'", re.IGNORECASE)
_TIMEOUT_S = 3


def turn_off_automatic_gain(card: int) -> str | None:
    """Why it could not, or None. A card forgets this each time it is plugged in."""

    def amixer(*arguments: str) -> str:
        return subprocess.check_output(
            ["amixer", "-c", str(card), *arguments],
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            timeout=_TIMEOUT_S,
            errors="replace",
        )

    try:
        for number in _CONTROL.findall(amixer("controls")):
            # An AGC's level and timing are controls of their own, and are left alone.
            if "type=BOOLEAN" in amixer("cget", f"numid={number}"):
                amixer("cset", f"numid={number}", "off")
    except FileNotFoundError:
        return "automatic gain may be on; install alsa-utils, so that it can be turned off"
    except (OSError, subprocess.SubprocessError):
        return "automatic gain may be on, since amixer failed; turn it off with alsamixer"
    return None
