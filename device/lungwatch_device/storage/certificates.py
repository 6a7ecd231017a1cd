"""Certificates that have connected, kept in case the broker refuses a later one.

One connection does not prove a certificate: the broker's clock may have been as wrong as the
clinic's, and may since have been set right.
"""

from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from lungwatch.errors import InputError
from lungwatch.protocol.broker import Tls, certificates_in
from lungwatch.protocol.updates.storage import UpdateStorage

_FILE = "certificates.pem"
_MOST_KEPT = 4


def keep_certificate(storage: UpdateStorage, connected: Tls) -> None:
    latest = list(dict.fromkeys([connected.own_certificate(), *_stored_certificates(storage)]))[
        :_MOST_KEPT
    ]
    storage.write(_FILE, b"".join(each.public_bytes(Encoding.PEM) for each in latest))


def earlier_certificates(
    storage: UpdateStorage, provisioned: Tls | None, latest: Tls | None
) -> list[str]:
    """In the order in which to try them."""
    if provisioned is None or latest is None:
        return []
    with suppress(InputError):
        known = dict.fromkeys([*_stored_certificates(storage), provisioned.own_certificate()])
        known.pop(latest.own_certificate(), None)
        return [each.public_bytes(Encoding.PEM).decode() for each in known]
    return []


def _stored_certificates(storage: UpdateStorage) -> list[x509.Certificate]:
    try:
        return certificates_in(storage.read(_FILE) or b"")
    except InputError:
        return []
