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

DEVICE_LIFETIME = timedelta(days=730)
HOST_NAME = "clinic.host"  # the host's common name; no device's id can hold a dot
_HOST_LIFETIME = timedelta(days=7305)
# Not the time of issue: under a clock that is ahead, that would lock the holder out.
_VALID_FROM = datetime(2020, 1, 1, tzinfo=UTC)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Authority:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def create(cls) -> Self:
        key, name = new_key(), _name(f"lungwatch clinic {secrets.token_hex(4)}")
        signs_certificates_and_lists = x509.KeyUsage(
            digital_signature=False,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=True,
            crl_sign=True,
            encipher_only=False,
            decipher_only=False,
        )
        builder = (
            _builder(name, name, key.public_key(), _VALID_FROM, datetime.now(UTC) + _HOST_LIFETIME)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates_and_lists, critical=True)
        )
        return cls(builder.sign(key, hashes.SHA256()), key)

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

    def issue_client(self, name: str, lifetime: timedelta = _HOST_LIFETIME) -> Tls:
        """A new key, and its certificate."""
        key = new_key()
        issued = self._client_certificate(name, key.public_key(), datetime.now(UTC) + lifetime)
        return Tls(pem_of(self.certificate), pem_of(issued), pem_of_key(key))

    def renew(self, name: str, pem: str) -> x509.Certificate:
        """A new certificate for the same key. A device takes only one that ends later."""
        (last,) = certificates_in(pem.encode())
        ends = max(
            datetime.now(UTC) + DEVICE_LIFETIME, last.not_valid_after_utc + timedelta(seconds=1)
        )
        key = last.public_key()
        if not isinstance(key, ec.EllipticCurvePublicKey):
            raise InputError(f"this clinic did not issue the certificate of {name}")
        return self._client_certificate(name, key, ends)

    def issue_broker(
        self, key: ec.EllipticCurvePublicKey, hosts: Iterable[str]
    ) -> x509.Certificate:
        use, ends = ExtendedKeyUsageOID.SERVER_AUTH, self.certificate.not_valid_after_utc
        return self._issue("clinic.broker", key, ends, use, server_names(hosts))

    def revocation_list(self, serials: Iterable[int]) -> bytes:
        """It never lapses, since a lapsed list would lock every device out."""
        since = self.certificate.not_valid_before_utc
        revoked = [x509.RevokedCertificateBuilder(n, since).build() for n in sorted(serials)]
        builder = x509.CertificateRevocationListBuilder(
            self.certificate.subject, since, self.certificate.not_valid_after_utc, [], revoked
        )
        builder = builder.add_extension(self._key_identifier, critical=False)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(_PEM)

    @property
    def _key_identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())

    def _client_certificate(
        self, name: str, key: ec.EllipticCurvePublicKey, ends: datetime
    ) -> x509.Certificate:
        # RabbitMQ checks the client id against the alternative name.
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
            _builder(self.certificate.subject, _name(name), key, begins, ends)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage([use]), critical=False)
            .add_extension(self._key_identifier, critical=False)
            .add_extension(names, critical=False)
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
    def general_name(host: str) -> x509.GeneralName:
        try:
            return x509.IPAddress(ipaddress.ip_address(host))
        except ValueError:
            return x509.DNSName(host.removesuffix(".").encode("idna").decode())

    return x509.SubjectAlternativeName(map(general_name, sorted(set(hosts))))


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])


def _builder(
    issuer: x509.Name,
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    begins: datetime,
    ends: datetime,
) -> x509.CertificateBuilder:
    builder = x509.CertificateBuilder(
        issuer, subject, key, x509.random_serial_number(), begins, ends
    )
    return builder.add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
