"""The age keys of a clinic's backups.

Each backup opens with either of two: the recovery key, of which the clinic keeps only the public
half, and a key that stays in the clinic's folder, so that a restore there asks for none.
"""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from pyrage import IdentityError, RecipientError
from pyrage.x25519 import Identity, Recipient

from lungwatch.errors import InputError, naming
from lungwatch.files.documents import Format
from lungwatch.files.durable import OWNER_ONLY, write_durably
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES

KEYS_FILE = "backup-keys.json"
NO_RECOVERY_KEY = (
    "Backups hold patients' data and the clinic's keys, and are not encrypted. "
    "Run `lungwatch clinic recovery-key` once to change that."
)

_PREFIX, _KEY_CHARACTERS = "AGE-SECRET-KEY-1", 58
_KEY_START = re.compile("AGESECRETKEY[1IL]")
# A key has none of the first four, so each can only be a misreading.
_LOOKALIKES = str.maketrans("OI1B", "0LL8")


@dataclass(frozen=True)
class BackupKeys:
    made_s: float
    recovery_public_key: str
    folder_keys: tuple[str, ...]  # the last encrypts, and the others open earlier backups

    def __post_init__(self) -> None:
        try:
            self.recipients()
            self.identities()
        except (IdentityError, RecipientError):
            raise ValueError("it holds something that is not an age key") from None

    def recipients(self) -> list[Recipient]:
        folder_key = [each.to_public() for each in self.identities()[-1:]]
        return [Recipient.from_str(self.recovery_public_key), *folder_key]

    def identities(self) -> list[Identity]:
        return [Identity.from_str(each) for each in self.folder_keys]

    def without_secrets(self) -> "BackupKeys":
        return replace(self, folder_keys=())


BACKUP_KEYS = Format("backup keys", 1, BackupKeys)


def has_recovery_key(folder: Path) -> bool:
    return (folder / KEYS_FILE).exists()


def read_keys(folder: Path) -> BackupKeys | None:
    try:
        return BACKUP_KEYS.read(folder / KEYS_FILE) if has_recovery_key(folder) else None
    except InputError as error:
        raise InputError(
            f"{error}; move it away, and run `lungwatch clinic recovery-key`"
        ) from None


def make_recovery_key(folder: Path, show: Callable[[str], None]) -> None:
    """The key is used only after `show` returns, so no backup needs a key that nobody saw."""
    earlier, recovery = read_keys(folder), Identity.generate()
    show(str(recovery))
    # Whoever has the old recovery key can read the folder's old key out of a backup.
    folder_keys = (*(earlier.folder_keys if earlier else ()), str(Identity.generate()))
    _write(folder, BackupKeys(time.time(), str(recovery.to_public()), folder_keys))


def ensure_folder_key(folder: Path) -> None:
    """Makes one if there is none, as after restoring a backup that was not encrypted."""
    keys = read_keys(folder)
    if keys and not keys.folder_keys:
        _write(folder, replace(keys, folder_keys=(str(Identity.generate()),)))


def is_key_text(text: str) -> bool:
    return bool(_KEY_START.search(_letters_and_digits(text)))


def read_recovery_keys(path: Path) -> list[Identity]:
    with naming(path):
        return parse_recovery_keys(decode_text(read_capped(path, MAX_DOCUMENT_BYTES)))


def parse_recovery_keys(text: str) -> list[Identity]:
    """Finds keys among other words, whatever their case and spacing. No error quotes one."""
    candidates = _KEY_START.split(_letters_and_digits(text))[1:]
    found = []
    for each in candidates:
        try:
            found.append(Identity.from_str(_PREFIX + each[:_KEY_CHARACTERS].translate(_LOOKALIKES)))
        except IdentityError:
            continue
    if found:
        return found
    if candidates:
        raise InputError(
            f"the recovery key is mistyped or cut short: {_PREFIX} is followed by "
            f"{_KEY_CHARACTERS} characters, and these fail its checksum"
        )
    if re.search(r"\bage1\w{58}", text):
        raise InputError(f"this is a public key; the recovery key starts with {_PREFIX}")
    raise InputError(f"there is no recovery key in it; one starts with {_PREFIX}")


def _letters_and_digits(text: str) -> str:
    return re.sub("[^A-Z0-9]", "", text.upper())


def _write(folder: Path, keys: BackupKeys) -> None:
    with naming(folder / KEYS_FILE):
        write_durably(folder / KEYS_FILE, BACKUP_KEYS.encode(keys) + b"\n", OWNER_ONLY)
