"""The folder that holds a clinic's configuration, keys and database."""

from pathlib import Path
from typing import Self

from msgspec.structs import replace
from securesystemslib.signer import Signer

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.settings import read_settings
from lungwatch.protocol.broker import Broker, certificates_in
from lungwatch_host.db.database import Database
from lungwatch_host.folder import signing_keys
from lungwatch_host.folder.authority import HOST_NAME, Authority
from lungwatch_host.folder.clock import HostClock
from lungwatch_host.folder.config import ClinicConfig

CONFIG, DATABASE, CA, CA_KEY = "clinic.toml", "clinic.db", "ca.pem", "ca.key"


class Clinic:
    def __init__(self, folder: Path) -> None:
        self.folder, self.config = folder, read_config(folder)
        self.broker = self.config.broker
        self.clock = HostClock(folder)
        self._rotated_ns = signing_keys.rotated_at_ns(folder)
        self.trust = signing_keys.read_trust(folder)
        if not (self.config.database_url or (folder / DATABASE).is_file()):
            # Starting on an empty database would look like a clinic where all is quiet.
            raise InputError(
                f"{printable(folder)}: no {DATABASE} here; "
                "`lungwatch clinic restore` brings back a backup"
            )
        self.database = Database(self.config.database_url or folder / DATABASE, may_create=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def signer(self) -> Signer:
        return signing_keys.read_signer(self.folder, self.trust.root)

    def notice_rotation(self) -> None:
        """Reads the root metadata again, if another process has rotated the signing keys."""
        rotated_ns = signing_keys.rotated_at_ns(self.folder)
        if rotated_ns != self._rotated_ns:
            self.trust, self._rotated_ns = signing_keys.read_trust(self.folder), rotated_ns

    @property
    def issues_certificates(self) -> bool:
        """If not, it speaks plain MQTT, or takes certificates from another authority."""
        tls = self.broker.tls
        if not (tls and tls.ca_file and tls.ca_file.resolve() == (self.folder / CA).resolve()):
            return False
        return self.config.mosquitto is not None or (self.folder / CA_KEY).exists()

    def authority(self) -> Authority:
        if not self.issues_certificates:
            raise InputError("this clinic issues no certificates: it has no authority of its own")
        with naming(self.folder / CA):
            certificate = certificates_in((self.folder / CA).read_bytes())[0]
        with naming(self.folder / CA_KEY):
            return Authority.load(certificate, (self.folder / CA_KEY).read_bytes())

    @property
    def local_broker(self) -> Broker:
        """The broker as this machine reaches it, since its public name may not lead back here."""
        mosquitto = self.config.mosquitto
        return replace(self.broker, host=mosquitto.local_address) if mosquitto else self.broker

    def broker_for(self, worker: int) -> Broker:
        """Each worker needs a certificate of its own: a broker keeps one connection per name."""
        if worker and self.issues_certificates:
            tls = self.authority().issue_client(worker_name(worker))
            return replace(self.local_broker, tls=tls)
        return self.local_broker


def worker_name(number: int) -> str:
    return f"{HOST_NAME}.{number}" if number else HOST_NAME


def read_config(folder: Path) -> ClinicConfig:
    with naming(folder):
        if not (folder / CONFIG).is_file():
            raise InputError(f"no {CONFIG} here; `lungwatch clinic init` makes a clinic")
    return read_settings(folder / CONFIG, ClinicConfig)
