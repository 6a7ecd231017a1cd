"""How a phone finds a device. The clinic works these out for the handout without asking it."""

import base64
import hashlib
import hmac
import re
from dataclasses import dataclass, field

HOTSPOT_ADDRESS = "10.42.0.1"  # the device's, on its own hotspot

# Crockford's base 32, in the lower case that a phone's keyboard starts in.
_TO_CROCKFORD = bytes.maketrans(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", b"0123456789abcdefghjkmnpqrstvwxyz"
)
_MAX_LABEL_CHARACTERS = 63  # of a name in DNS


@dataclass(frozen=True)
class Hotspot:
    name: str
    password: str = field(repr=False)

    @property
    def qr_text(self) -> str:
        """A phone's camera offers to join it. No character in either part needs escaping."""
        return f"WIFI:T:WPA;S:{self.name};P:{self.password};;"


def hotspot_for(page_key_digest: str) -> Hotspot:
    """The name is broadcast, so it tells nothing of the password, and neither opens the page.

    The digest is all that the device has of the key. It passes through the broker, so whoever
    runs that can work out the password too.
    """

    def derived(purpose: bytes) -> str:
        code = hmac.digest(bytes.fromhex(page_key_digest), purpose, "sha256")
        return base64.b32encode(code).translate(_TO_CROCKFORD).decode()

    name, password = derived(b"hotspot name"), derived(b"hotspot password")
    groups = [password[at : at + 4] for at in range(0, 16, 4)]  # 80 bits, as the key has
    return Hotspot(f"Lungwatch-{name[:4].upper()}", "-".join(groups))


def host_name(device_id: str) -> str:
    """An installed device answers to this name with `.local` after it."""
    whole = f"lungwatch-{device_id}"
    label = re.sub("[^a-z0-9]", "-", whole.lower()).rstrip("-")
    if label == whole and len(label) <= _MAX_LABEL_CHARACTERS:
        return label
    # Pi_1 and pi-1 are two devices.
    suffix = f"-{hashlib.sha256(device_id.encode()).hexdigest()[:6]}"
    return label[: _MAX_LABEL_CHARACTERS - len(suffix)] + suffix
