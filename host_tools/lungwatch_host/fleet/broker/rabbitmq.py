"""The files that a RabbitMQ node needs to serve a clinic."""

import hashlib
import json
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from cryptography import x509

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.limits import MAX_PACKET_BYTES, MAX_WORKERS
from lungwatch.protocol import topics
from lungwatch_host.db import certificates, devices
from lungwatch_host.fleet.broker import mosquitto
from lungwatch_host.folder.clinic import CA, Clinic, worker_name
from lungwatch_host.folder.config import MosquittoConfig

_CONF = """\
listeners.tcp = none
mqtt.listeners.tcp = none
mqtt.listeners.ssl.default = {listen}:{port}
ssl_cert_login_from = common_name
mqtt.ssl_cert_login = true
mqtt.allow_anonymous = false
# Otherwise one device could connect under another's client id, and so throw it off.
mqtt.ssl_cert_client_id_from = subject_alternative_name
mqtt.ssl_cert_login_san_type = dns
mqtt.max_packet_size_authenticated = {max_packet_bytes}
mqtt.max_session_expiry_interval_seconds = 0
mqtt.prefetch = 1000
definitions.import_backend = local_filesystem
definitions.local.path = {folder}/definitions.json
"""
# The plain file cannot name a revocation list of this kind, and the two are not merged.
_ADVANCED = """\
[{{rabbit, [{{ssl_options, [
  {{cacertfile, "{folder}/{ca}"}},
  {{certfile, "{folder}/{certificate}"}},
  {{keyfile, "{folder}/{key}"}},
  {{verify, verify_peer}},
  {{fail_if_no_peer_cert, true}},
  {{crl_check, peer}},
  {{crl_cache, {{ssl_crl_hash_dir, {{internal, [{{dir, "{folder}"}}]}}}}}}
]}}]}}].
"""


def write_rabbitmq_files(clinic: Clinic, out: Path, listen: str, port: int, path: str) -> None:
    """`path` is where the node will find them."""
    if not (path.isascii() and path.isprintable()) or set(path) & set(' "\\#$'):
        raise InputError("RabbitMQ needs a path of plain characters with no space; give --path")
    try:
        MosquittoConfig(listen)
    except ValueError as error:
        raise InputError(str(error)) from None
    authority = clinic.authority()
    mosquitto.write_broker_files(clinic)
    names = {"ca": CA, "certificate": mosquitto.CERTIFICATE, "key": mosquitto.KEY}
    conf = _CONF.format(folder=path, listen=listen, port=port, max_packet_bytes=MAX_PACKET_BYTES)
    with clinic.database.reading() as db:
        definitions = _definitions(db)
    with naming(clinic.folder):
        files = {name: (clinic.folder / name).read_bytes() for name in names.values()}
        crl = (clinic.folder / mosquitto.CRL).read_bytes()
    files |= {
        f"{_name_hash(authority.certificate.subject)}.r0": crl,
        "rabbitmq.conf": conf.encode(),
        "advanced.config": _ADVANCED.format(folder=path, **names).encode(),
        "enabled_plugins": b"[rabbitmq_mqtt].\n",
        "definitions.json": json.dumps(definitions, indent=1).encode(),
    }
    with naming(out):
        out.mkdir(0o700, exist_ok=True)
        for name, data in files.items():
            write_durably(out / name, data, OWNER_ONLY)


def _definitions(db: sa.Connection) -> dict[str, Any]:
    """Users have no password, and so can log in by certificate alone."""
    access = certificates.broker_access(db)
    nothing, anyone = "^$", "[^.]+"
    reader_leaves = f"({'|'.join(mosquitto.READER_LEAVES)})"
    # For each user, the patterns of what it may write and of what it may read.
    own_topics = _routing_keys("{username}", "up"), _routing_keys("{username}", "down")
    rights = dict.fromkeys(devices.all_ids(db), own_topics)
    rights |= dict.fromkeys(access.revoked_devices, (nothing, nothing))
    rights |= dict.fromkeys(access.readers, (nothing, _routing_keys(anyone, reader_leaves)))
    workers = map(worker_name, range(MAX_WORKERS))
    rights |= dict.fromkeys(workers, (_routing_keys(anyone, "down"), _routing_keys(anyone, "up")))
    resources = dict.fromkeys(("configure", "write", "read"), r"^(amq\.topic|mqtt-.*)$")
    return {
        "vhosts": [{"name": "/"}],
        "users": [{"name": name, "password_hash": "", "tags": []} for name in rights],
        "permissions": [{"user": name, "vhost": "/", **resources} for name in rights],
        "topic_permissions": [
            {"user": name, "vhost": "/", "exchange": "amq.topic", "write": write, "read": read}
            for name, (write, read) in rights.items()
        ],
    }


def _routing_keys(device: str, leaf: str) -> str:
    """A pattern of routing keys, which have a dot for each slash."""
    return "^" + topics.topic(device, leaf).replace("/", r"\.") + r"(\.|$)"


def _name_hash(name: x509.Name) -> str:
    """As OpenSSL names a revocation list. Our authority's name is short and in canonical form."""
    return hashlib.sha1(name.public_bytes()[2:]).digest()[3::-1].hex()
