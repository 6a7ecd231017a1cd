"""How a phone finds a device. The clinic works these out for the handout without asking it."""

import base64
import hashlib
import hmac
import re
from contextlib import suppress
from dataclasses import dataclass, field

from cryptography import x509
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    PublicFormat,
    load_pem_private_key,
)

from lungwatch.errors import InputError
from lungwatch.protocol.broker import Tls
from lungwatch.protocol.care_plan import page_key_bytes

HOTSPOT_ADDRESS = "10.42.0.1"  # the device's, on its own hotspot

# Crockford's base 32, in the lower case that a phone's keyboard starts in.
_TO_CROCKFORD = bytes.maketrans(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567", b"0123456789abcdefghjkmnpqrstvwxyz"
)
_MAX_LABEL_CHARACTERS = 63  # of a name in DNS
_POINT_BYTES = 33  # on P-256, compressed
_NONCE = bytes(12)  # each key encrypts only one text


@dataclass(frozen=True)
class Hotspot:
    name: str
    password: str = field(repr=False)

    @property
    def qr_text(self) -> str:
        """A phone's camera offers to join it. No character in either part needs escaping."""
        return f"WIFI:T:WPA;S:{self.name};P:{self.password};;"


def hotspot_for(page_key: str) -> Hotspot:
    """The name is broadcast, so it tells nothing of the password, and neither opens the page.

    Neither follows from the key's digest, which passes through the broker.
    """

    def derived(purpose: bytes) -> str:
        code = hmac.digest(page_key_bytes(page_key), purpose, "sha256")
        return base64.b32encode(code).translate(_TO_CROCKFORD).decode()

    name, password = derived(b"hotspot name"), derived(b"hotspot password")
    groups = [password[at : at + 4] for at in range(0, 16, 4)]  # 80 bits, as the key has
    return Hotspot(f"Lungwatch-{name[:4].upper()}", "-".join(groups))


def seal(page_key: str, certificate: x509.Certificate) -> bytes:
    """Encrypts the key's hotspot to a device's certificate: ECDH, HKDF and AES-GCM, as in ECIES.

    The sender's key comes from the page's, so a plan that travels in pieces is the same each time.
    """
    theirs, hotspot = certificate.public_key(), hotspot_for(page_key)
    assert isinstance(theirs, ec.EllipticCurvePublicKey), "the clinic issued it"
    seed = hmac.digest(page_key_bytes(page_key), b"hotspot seal", "sha256")
    own = ec.derive_private_key(int.from_bytes(seed[:31]) + 1, theirs.curve)
    point = own.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    text = f"{hotspot.name} {hotspot.password}".encode()
    return point + _cipher(own, theirs, point).encrypt(_NONCE, text, None)


def unseal(sealed: bytes, tls: Tls) -> Hotspot | None:
    """None if it was sealed to another key."""
    point, text = sealed[:_POINT_BYTES], sealed[_POINT_BYTES:]
    with suppress(InputError, InvalidTag, TypeError, ValueError):
        own = load_pem_private_key(tls.pem("key"), password=None)
        if isinstance(own, ec.EllipticCurvePrivateKey):
            theirs = ec.EllipticCurvePublicKey.from_encoded_point(own.curve, point)
            return Hotspot(
                *_cipher(own, theirs, point).decrypt(_NONCE, text, None).decode().split()
            )
    return None


def _cipher(
    own: ec.EllipticCurvePrivateKey, theirs: ec.EllipticCurvePublicKey, point: bytes
) -> AESGCM:
    derivation = HKDF(SHA256(), 32, salt=point, info=b"lungwatch hotspot")
    return AESGCM(derivation.derive(own.exchange(ec.ECDH(), theirs)))


def host_name(device_id: str) -> str:
    """An installed device answers to this name with `.local` after it."""
    whole = f"lungwatch-{device_id}"
    label = re.sub("[^a-z0-9]", "-", whole.lower()).rstrip("-")
    if label == whole and len(label) <= _MAX_LABEL_CHARACTERS:
        return label
    # Pi_1 and pi-1 are two devices.
    suffix = f"-{hashlib.sha256(device_id.encode()).hexdigest()[:6]}"
    return label[: _MAX_LABEL_CHARACTERS - len(suffix)] + suffix
