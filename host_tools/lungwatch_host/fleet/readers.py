"""Certificates with which another program may listen to the devices, and send nothing."""

import re
import time
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch_host.db import certificates
from lungwatch_host.fleet.provisioning import credentials, publish_access
from lungwatch_host.folder.clinic import Clinic


def add_reader(clinic: Clinic, name: str, out: Path) -> None:
    holder, authority = _holder(name), clinic.authority()
    with clinic.database.writing() as db:
        tls = credentials(authority, db, holder)
        with naming(out):
            if out.exists():
                raise InputError("it exists; choose another --out")
            out.mkdir(0o700)
            for file, pem in (
                ("ca.pem", tls.ca),
                ("cert.pem", tls.certificate),
                ("key.pem", tls.key),
            ):
                write_durably(out / file, str(pem).encode(), OWNER_ONLY)
    publish_access(clinic)


def revoke_reader(clinic: Clinic, name: str) -> None:
    with clinic.database.writing() as db:
        if not certificates.revoke_all_of(db, _holder(name), time.time()):
            raise InputError(f"there is no reader '{name}'")
    publish_access(clinic)


def _holder(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise InputError(
            f"a reader's name is up to 40 letters, digits, - and _; got '{printable(name)}'"
        )
    return certificates.READER + name
