"""The clinic's certificate authority."""

import ipaddress
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from lungwatch.errors import InputError
from lungwatch.protocol.broker import Tls, certificates_in

DEVICE_LIFE = timedelta(days=730)
HOST = "clinic.host"  # no device's id can hold a dot
_OWN_LIFE = timedelta(days=7305)
# Not the time of issue: under a clock that is ahead, that would lock the holder out.
_VALID_FROM = datetime(2020, 1, 1, tzinfo=UTC)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key, name = new_key(), _named(f"lungwatch clinic {secrets.token_hex(4)}")
        signs_certificates_and_lists = x509.KeyUsage(
            False, False, False, False, False, True, True, False, False
        )
        draft = (
            _draft(name, name, key.public_key(), _VALID_FROM, datetime.now(UTC) + _OWN_LIFE)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), True)
            .add_extension(signs_certificates_and_lists, True)
        )
        return cls(draft.sign(key, hashes.SHA256()), key)

    @classmethod
    def load(cls, certificate: x509.Certificate, pem: bytes) -> Self:
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (TypeError, ValueError, UnsupportedAlgorithm):
            raise InputError("not a private key in PEM form") from None
        is_ours = key.public_key() == certificate.public_key()
        if not (is_ours and isinstance(key, ec.EllipticCurvePrivateKey)):
            raise InputError("not the key of this clinic's certificate authority")
        return cls(certificate, key)

    def for_client(self, name: str, life: timedelta = _OWN_LIFE) -> Tls:
        """A new key, and its certificate."""
        key = new_key()
        issued = self._for_client(name, key.public_key(), datetime.now(UTC) + life)
        return Tls(pem_of(self.certificate), pem_of(issued), pem_of_key(key))

    def renewed(self, name: str, pem: str) -> x509.Certificate:
        """For the same key. A device takes it only if it ends later than the last."""
        (last,) = certificates_in(pem.encode())
        ends = max(datetime.now(UTC) + DEVICE_LIFE, last.not_valid_after_utc + timedelta(seconds=1))
        key = last.public_key()
        if not isinstance(key, ec.EllipticCurvePublicKey):
            raise InputError(f"this clinic did not issue the certificate of {name}")
        return self._for_client(name, key, ends)

    def for_broker(self, key: ec.EllipticCurvePublicKey, hosts: Iterable[str]) -> x509.Certificate:
        use, ends = ExtendedKeyUsageOID.SERVER_AUTH, self.certificate.not_valid_after_utc
        return self._issue("clinic.broker", key, ends, use, server_names(hosts))

    def revocation_list(self, serials: Iterable[int]) -> bytes:
        """It never lapses, since a lapsed list would lock every device out."""
        since = self.certificate.not_valid_before_utc
        revoked = [x509.RevokedCertificateBuilder(n, since).build() for n in sorted(serials)]
        draft = x509.CertificateRevocationListBuilder(
            self.certificate.subject, since, self.certificate.not_valid_after_utc, [], revoked
        )
        draft = draft.add_extension(self._key_identifier, False)
        return draft.sign(self.key, hashes.SHA256()).public_bytes(_PEM)

    @property
    def _key_identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())

    def _for_client(
        self, name: str, key: ec.EllipticCurvePublicKey, ends: datetime
    ) -> x509.Certificate:
        # RabbitMQ holds a client id to the alternative name.
        names = x509.SubjectAlternativeName([x509.DNSName(name)])
        return self._issue(name, key, ends, ExtendedKeyUsageOID.CLIENT_AUTH, names)

    def _issue(
        self,
        name: str,
        key: ec.EllipticCurvePublicKey,
        ends: datetime,
        use: x509.ObjectIdentifier,
        names: x509.SubjectAlternativeName,
    ) -> x509.Certificate:
        begins = self.certificate.not_valid_before_utc
        if ends <= begins:
            raise InputError("this machine's clock is years behind; set it, and try again")
        return (
            _draft(self.certificate.subject, _named(name), key, begins, ends)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
            .add_extension(x509.ExtendedKeyUsage([use]), False)
            .add_extension(self._key_identifier, False)
            .add_extension(names, False)
            .sign(self.key, hashes.SHA256())
        )


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def pem_of(certificate: x509.Certificate) -> str:
    return certificate.public_bytes(_PEM).decode()


def pem_of_key(key: ec.EllipticCurvePrivateKey) -> str:
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(_PEM, form, serialization.NoEncryption()).decode()


def server_names(hosts: Iterable[str]) -> x509.SubjectAlternativeName:
    def named(host: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            return x509.DNSName(host.removesuffix(".").encode("idna").decode())

    return x509.SubjectAlternativeName(map(named, sorted(set(hosts))))


def _named(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _draft(
    issuer: x509.Name,
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    begins: datetime,
    ends: datetime,
) -> x509.CertificateBuilder:
    draft = x509.CertificateBuilder(issuer, subject, key, x509.random_serial_number(), begins, ends)
    return draft.add_extension(x509.SubjectKeyIdentifier.from_public_key(key), False)
