"""The folder that holds a clinic's configuration, keys and database."""

from pathlib import Path
from typing import Self

import tomli_w
from securesystemslib.signer import CryptoSigner, Signer

from lungwatch._durable import OWNER_ONLY, write_durably
from lungwatch._errors import InputError, naming
from lungwatch._protocol.broker import Broker
from lungwatch._protocol.bundle import parse_root
from lungwatch._recordings.text import decode_text
from lungwatch._settings import FORMAT, Settings, read_settings
from lungwatch_host._clinic.signing import load_targets_key, new_root
from lungwatch_host._store.database import Database

ROOT_KEY = "root.key"
_CONFIG, _DATABASE, _ROOT, _TARGETS_KEY = "clinic.toml", "clinic.db", "root.json", "targets.key"


class _ClinicConfig(Settings, frozen=True):
    broker: Broker


def create_clinic(folder: Path, broker_port: int) -> None:
    with naming(folder):
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError("it is not empty; a new clinic needs a folder of its own")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        root_key, targets_key = CryptoSigner.generate_ed25519(), CryptoSigner.generate_ed25519()
        write_durably(folder / ROOT_KEY, root_key.private_bytes, OWNER_ONLY)
        write_durably(folder / _TARGETS_KEY, targets_key.private_bytes, OWNER_ONLY)
        write_durably(folder / _ROOT, new_root(root_key, targets_key))
        (folder / _DATABASE).touch(OWNER_ONLY)
    Database(folder / _DATABASE).close()
    # Last, so that a folder with a configuration is a whole clinic.
    config = {"format": FORMAT, "broker": {"host": "127.0.0.1", "port": broker_port}}
    with naming(folder):
        write_durably(folder / _CONFIG, tomli_w.dumps(config).encode())


class Clinic:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        with naming(folder):
            for name in (_CONFIG, _DATABASE):
                # Starting on an empty database would look like a clinic where all is quiet.
                if not (folder / name).is_file():
                    raise InputError(f"no {name} here; `lungwatch clinic init` makes a clinic")
        self.broker = read_settings(folder / _CONFIG, _ClinicConfig).broker
        with naming(folder / _ROOT):
            self.root_metadata = decode_text((folder / _ROOT).read_bytes())
            self._root = parse_root(self.root_metadata)
        self.database = Database(folder / _DATABASE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def signer(self) -> Signer:
        with naming(self._folder / _TARGETS_KEY):
            return load_targets_key((self._folder / _TARGETS_KEY).read_bytes(), self._root)
