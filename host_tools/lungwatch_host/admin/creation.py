"""Making a new clinic."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from lungwatch.errors import InputError, naming
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.files.settings import convert_settings
from lungwatch_host.archive import remove_leftovers
from lungwatch_host.clinic import accounts
from lungwatch_host.db import users
from lungwatch_host.db.copying import holds_data
from lungwatch_host.db.database import Database
from lungwatch_host.fleet.broker.mosquitto import write_broker_files
from lungwatch_host.folder import signing_keys
from lungwatch_host.folder.authority import HOST_NAME, Authority, pem_of, pem_of_key
from lungwatch_host.folder.clinic import CA, CA_KEY, CONFIG, DATABASE, Clinic
from lungwatch_host.folder.config import ClinicConfig, config_text

_AUDIO_RETENTION_DAYS = 90
_HOST_FILES = {"certificate_file": "host.pem", "key_file": "host.key"}


def create_clinic(
    folder: Path,
    broker_port: int,
    host: str = "127.0.0.1",
    listen: str | None = None,
    database_url: str | None = None,
    administrator: str | None = None,
    time_zone: str | None = None,
) -> str | None:
    """Returns the administrator's password. Without `listen`, the clinic speaks plain MQTT."""
    tls = {"tls": {"ca_file": CA, **_HOST_FILES}} if listen is not None else {}
    table = {
        "audio_retention_days": _AUDIO_RETENTION_DAYS,
        "database_url": database_url,
        "time_zone": time_zone,
        "broker": {"host": host, "port": broker_port, **tls},
        "mosquitto": {"listen": listen} if tls else None,
    }
    convert_settings(table, ClinicConfig)
    with new_folder(folder), closing(new_database(folder, database_url)) as database:
        with naming(folder):
            signing_keys.create_keys(folder)
            if tls:
                _create_authority(folder)
            write_durably(folder / CONFIG, config_text(table).encode(), OWNER_ONLY)
        with Clinic(folder) as clinic:
            write_broker_files(clinic)
            clinic.clock.start_record()
        if administrator is None:
            return None
        with database.writing() as db:
            return accounts.add_user(db, administrator, users.ADMINISTRATOR, must_change=False)


@contextmanager
def new_folder(folder: Path) -> Iterator[None]:
    """Makes or takes an empty folder. A failure undoes that, so the command can be repeated."""
    remove_leftovers(folder)
    with naming(folder):
        existed = folder.is_dir()
        if existed and any(folder.iterdir()):
            raise InputError("it is not empty; a new clinic needs a folder of its own")
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o700)
    try:
        yield
    except BaseException:
        for each in folder.iterdir():
            if each.is_dir():
                shutil.rmtree(each)
            else:
                each.unlink()
        if not existed:
            folder.rmdir()
        raise


def new_database(folder: Path, url: str | None) -> Database:
    if url is None:
        with naming(folder):
            (folder / DATABASE).touch(OWNER_ONLY)
    database = Database(folder / DATABASE if url is None else url)
    try:
        with database.reading() as db:
            if holds_data(db):
                raise InputError(f"{database.name}: it holds a clinic; name an empty database")
    except BaseException:
        database.close()
        raise
    return database


def _create_authority(folder: Path) -> None:
    authority = Authority.create()
    host = authority.issue_client(HOST_NAME)
    for name, text in [
        (CA, pem_of(authority.certificate)),
        (CA_KEY, pem_of_key(authority.key)),
        (_HOST_FILES["certificate_file"], host.certificate),
        (_HOST_FILES["key_file"], host.key),
    ]:
        write_durably(folder / name, str(text).encode(), OWNER_ONLY)
