"""Where the broker is, and how to prove oneself to it."""

import ipaddress
import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import msgspec
from cryptography import x509

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.settings import Settings

Host = Annotated[str, msgspec.Meta(pattern=r"\A[\w:-]{1,63}(\.[\w-]{1,63})*\.?\Z")]
Port = Annotated[int, msgspec.Meta(ge=1, le=65535)]
_PARTS = ("ca", "certificate", "key")


class Tls(Settings, frozen=True):
    """Each part is PEM: either its text, or a file."""

    ca: str | None = None
    certificate: str | None = None
    key: str | None = None
    ca_file: Path | None = None
    certificate_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        for part in _PARTS:
            if (getattr(self, part) is None) == (getattr(self, f"{part}_file") is None):
                raise ValueError(f"give either `{part}` or `{part}_file`")

    def context(self) -> ssl.SSLContext:
        ca, certificate, key = map(self.pem, _PARTS)
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.load_verify_locations(cadata=ca.decode("ascii", "ignore"))
            with naming("the key"), _as_file(certificate + b"\n" + key) as path:
                try:
                    context.load_cert_chain(path, password="")
                except ssl.SSLError as error:
                    raise ValueError(error.reason or error) from None
        except InputError:
            raise
        except (ssl.SSLError, ValueError) as error:
            ca_name, certificate_name, key_name = map(self._name, _PARTS)
            raise InputError(
                f"{ca_name}, {certificate_name} and {key_name} must be PEM files, "
                f"and the key the certificate's own, with no password ({error})"
            ) from None
        return context

    def own_certificate(self) -> x509.Certificate:
        return self._certificates("certificate")[0]

    def authorities(self) -> list[x509.Certificate]:
        return self._certificates("ca")

    def with_certificate(self, pem: str) -> "Tls":
        return msgspec.structs.replace(self, certificate=pem, certificate_file=None)

    def is_current(self) -> bool:
        """Whether our own certificate is valid by our own clock."""
        try:
            own = self.own_certificate()
        except InputError:
            return True
        return own.not_valid_before_utc <= datetime.now(UTC) <= own.not_valid_after_utc

    def _certificates(self, part: str) -> list[x509.Certificate]:
        pem = self.pem(part)
        with naming(self._name(part)):
            return certificates_in(pem)

    def pem(self, part: str) -> bytes:
        path: Path | None = getattr(self, f"{part}_file")
        with naming(path):
            return path.read_bytes() if path else str(getattr(self, part)).encode()

    def _name(self, part: str) -> str:
        return printable(getattr(self, f"{part}_file") or f"`broker.tls.{part}`")


def certificates_in(pem: bytes) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(pem)
    except ValueError:
        raise InputError("it holds no certificate in PEM form") from None


@contextmanager
def _as_file(secret: bytes) -> Iterator[str]:
    """OpenSSL takes a key by path alone. In memory, it needs no room on the disk."""
    if hasattr(os, "memfd_create"):
        with os.fdopen(os.memfd_create("key"), "wb", 0) as file:
            file.write(secret)
            yield f"/proc/self/fd/{file.fileno()}"
    else:
        with tempfile.NamedTemporaryFile(buffering=0) as named:
            named.write(secret)
            yield named.name


class Node(Settings, frozen=True):
    host: Host
    port: Port

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class Broker(Settings, frozen=True):
    host: Host
    port: Port
    tls: Tls | None = None
    others: tuple[Node, ...] = ()  # of a cluster

    def __post_init__(self) -> None:
        if self.tls is None and not self.is_on_loopback:
            raise ValueError("plain MQTT is allowed on loopback only; add a [broker.tls] table")

    @property
    def nodes(self) -> list[Node]:
        return [Node(self.host, self.port), *self.others]

    @property
    def is_on_loopback(self) -> bool:
        return all(is_loopback(node.host) for node in self.nodes)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
