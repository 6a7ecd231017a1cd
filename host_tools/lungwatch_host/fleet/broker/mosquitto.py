"""Mosquitto's configuration, ACL, certificate and revocation list, made from the clinic's state."""

import os
import pwd
from contextlib import suppress
from pathlib import Path

from cryptography import x509

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.limits import MAX_PACKET_BYTES, MAX_WORKERS
from lungwatch.protocol import topics
from lungwatch.protocol.broker import certificates_in
from lungwatch_host.db.certificates import BrokerAccess, broker_access
from lungwatch_host.fleet.broker.installed_mosquitto import acl_option, find_mosquitto
from lungwatch_host.folder.authority import Authority, new_key, pem_of, pem_of_key, server_names
from lungwatch_host.folder.clinic import CA, Clinic, worker_name

CONF, ACL, CRL = "mosquitto.conf", "mosquitto.acl", "crl.pem"
CERTIFICATE, KEY = "broker.pem", "broker.key"
READER_LEAVES = (topics.READING, topics.ENTRY, topics.STATUS, topics.OFFLINE)
_INCLUDE_DIR = "mosquitto.d"
FILES_READ = (CONF, ACL, CRL, CA, CERTIFICATE, KEY, f"{_INCLUDE_DIR}/", f"{_INCLUDE_DIR}/*")

_CONF = """\
# Lungwatch writes this file anew. Put your own settings in {additions}/*.conf.
user {user}
listener {port} {listen}
cafile {folder}/{ca}
certfile {folder}/{certificate}
keyfile {folder}/{key}
crlfile {folder}/{crl}
require_certificate true
use_identity_as_username true
# Otherwise one device could connect under another's client id, and so throw it off.
use_username_as_clientid true
allow_anonymous false
{acl_option} {folder}/{acl}
max_packet_size {max_packet_bytes}
# Devices repeat whatever is lost, so the broker stores nothing.
persistence false
retain_available false
persistent_client_expiration 1h
max_inflight_messages 1000
max_queued_messages 50000
max_queued_bytes 268435456
set_tcp_nodelay true
connection_messages false
log_dest stderr
include_dir {folder}/{additions}
"""


def write_broker_files(clinic: Clinic) -> None:
    """Writes only those that would change, since a change restarts the broker."""
    if not clinic.issues_certificates:
        return
    authority, folder = clinic.authority(), clinic.folder
    # As a writer, so that of two processes the one with the later state writes last.
    with clinic.database.writing() as db, naming(folder):
        access = broker_access(db)
        if _serials_in_crl(folder / CRL) != access.revoked_serials:
            write_durably(folder / CRL, authority.revocation_list(access.revoked_serials))
        _update_broker_certificate(clinic, authority)
        (folder / _INCLUDE_DIR).mkdir(exist_ok=True)
        for name, text in {ACL: _acl(access), CONF: _conf(clinic)}.items():
            data = os.fsencode(text)
            if not (folder / name).exists() or (folder / name).read_bytes() != data:
                write_durably(folder / name, data, OWNER_ONLY)


def _conf(clinic: Clinic) -> str:
    folder, settings = clinic.folder.resolve(), clinic.config.mosquitto
    if not str(folder).isprintable():
        raise InputError("Mosquitto cannot read a path that holds a control character")
    owner = folder.stat().st_uid
    return _CONF.format(
        # Started by root, Mosquitto becomes this user before it reads the keys.
        user=next((each.pw_name for each in pwd.getpwall() if each.pw_uid == owner), "root"),
        port=clinic.broker.port,
        listen=settings.listen if settings else "127.0.0.1",
        folder=folder,
        max_packet_bytes=MAX_PACKET_BYTES,
        additions=_INCLUDE_DIR,
        ca=CA,
        certificate=CERTIFICATE,
        key=KEY,
        crl=CRL,
        acl_option=acl_option(find_mosquitto()),
        acl=ACL,
    )


def _acl(access: BrokerAccess) -> str:
    def any_device(leaf: str) -> str:
        return topics.topic(topics.ANY_DEVICE, leaf)

    lines = [
        "# Lungwatch writes this file anew. %u is the common name of the client's certificate.",
        f"pattern write {topics.topic('%u', 'up/#')}",
        f"pattern read {topics.topic('%u', 'down/#')}",
    ]
    for device_id in access.revoked_devices:
        lines += ["", f"user {device_id}", "topic deny #"]
    for name in access.readers:
        lines += ["", f"user {name}", *(f"topic read {any_device(x)}/#" for x in READER_LEAVES)]
    for name in map(worker_name, range(MAX_WORKERS)):
        lines += [
            "",
            f"user {name}",
            f"topic read {any_device('up/#')}",
            f"topic write {any_device('down/#')}",
        ]
    return "\n".join([*lines, ""])


def _serials_in_crl(path: Path) -> frozenset[int] | None:
    with suppress(OSError, ValueError):
        return frozenset(each.serial_number for each in x509.load_pem_x509_crl(path.read_bytes()))
    return None


def _update_broker_certificate(clinic: Clinic, authority: Authority) -> None:
    hosts = [each.host for each in clinic.broker.nodes]
    hosts += [clinic.local_broker.host, "127.0.0.1", "localhost"]
    with suppress(OSError, InputError, x509.ExtensionNotFound):
        present = certificates_in((clinic.folder / CERTIFICATE).read_bytes())[0]
        names = present.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        # Devices given out earlier still ask for an earlier name.
        hosts += [str(each.value) for each in names]
        if set(names) == set(server_names(hosts)) and (clinic.folder / KEY).exists():
            return
    key = new_key()
    write_durably(clinic.folder / KEY, pem_of_key(key).encode(), OWNER_ONLY)
    certificate = authority.issue_broker(key.public_key(), hosts)
    write_durably(clinic.folder / CERTIFICATE, pem_of(certificate).encode())
