"""Sound that waits to be sent, as FLAC files. There is none without the patient's consent."""

from collections import deque
from contextlib import suppress
from pathlib import Path

from lungwatch.files.durable import OWNER_ONLY, remove_drafts, write_durably
from lungwatch.protocol.messages import Reading

_NAMES = "[0-9]" * 10 + "_*.flac"


class AudioFolder:
    """The oldest first. Consent is one assignment's, so another's sound is deleted."""

    def __init__(self, root: Path, assignment_id: str) -> None:
        self._root = root
        self.set_assignment(assignment_id)

    def set_assignment(self, assignment_id: str) -> None:
        self._folder = self._root / assignment_id
        for path in self._root.glob(f"*/{_NAMES}"):
            if path.parent != self._folder:
                with suppress(OSError):
                    path.unlink()
                    remove_drafts(path.parent)
                    path.parent.rmdir()
        with suppress(OSError):
            remove_drafts(self._folder)
        self._sizes = {path.name: path.lstat().st_size for path in self._folder.glob(_NAMES)}
        self._names = deque(sorted(self._sizes))

    def __len__(self) -> int:
        return len(self._names)

    @property
    def total_bytes(self) -> int:
        return sum(self._sizes.values())

    @property
    def oldest_id(self) -> str | None:
        return self._names[0].removesuffix(".flac").partition("_")[2] if self._names else None

    def read_oldest(self) -> bytes:
        return (self._folder / self._names[0]).read_bytes()

    def add(self, reading: Reading, flac: bytes) -> None:
        name = f"{reading.sequence:010}_{reading.id}.flac"
        self._folder.mkdir(parents=True, exist_ok=True)
        write_durably(self._folder / name, flac, OWNER_ONLY)
        self._names.append(name)
        self._sizes[name] = len(flac)

    def put_oldest_last(self) -> None:
        self._names.rotate(-1)

    def drop_oldest(self) -> None:
        name = self._names.popleft()
        del self._sizes[name]
        # If the disk refuses, it is found again at the next start.
        with suppress(OSError):
            (self._folder / name).unlink()

    def clear(self) -> None:
        while self._names:
            self.drop_oldest()
