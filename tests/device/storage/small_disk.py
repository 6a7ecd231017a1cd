"""Stories of a Store on a 32 MB disk of its own. Each prints what became of it."""

import json
import os
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

from lungwatch_device.config.device import STANDALONE
from lungwatch_device.storage.outbox import DiskOutbox
from tests.samples import reading

MEGABYTE = os.urandom(1 << 20)


def add(store, has_audio=False):
    added, is_saved = store.add(reading(store.assignment_id, notes=("x" * 500,) * 20), None)
    if has_audio:
        store.add_audio(added, MEGABYTE)
    return is_saved


def take_all_but(folder, spared_bytes=0):
    with (folder / "hog").open("ab", buffering=0) as hog:
        with suppress(OSError):
            while True:
                hog.write(MEGABYTE)
        hog.truncate(hog.tell() - spared_bytes)


def waiting(store):
    return [store.reading(id_).sequence for id_ in store.oldest_unconfirmed(10_000)]


def filling(store, folder):
    return {"saved": [add(store, has_audio=True) for _ in range(40)]}


def taken(store, folder):
    saved = [add(store, has_audio=True) for _ in range(100)]
    store.confirm(store.oldest_unconfirmed(100))
    take_all_but(folder)
    saved.append(add(store))
    take_all_but(folder)
    saved.append(add(store))
    take_all_but(folder, spared_bytes=200_000)
    return {"saved": saved + [add(store) for _ in range(60)], "confirmed": 100}


def refusing(store, folder):
    saved = [add(store)]
    (folder / "reserve").unlink()
    take_all_but(folder)
    saved += [add(store), add(store)]
    offered = [waiting(store)]
    store.confirm(store.oldest_unconfirmed(2))
    offered.append(waiting(store))
    meanwhile = store.faults
    (folder / "hog").unlink()
    return {"saved": [*saved, add(store)], "offered": offered, "meanwhile": meanwhile}


def featured(store, folder):
    """Another program takes the rest of a disk that holds spare features, and a baseline's."""
    kept = folder / "features" / store.assignment_id
    kept.mkdir(parents=True)
    for number in range(6):
        (kept / f"{number:010}_0_{number}.features").write_bytes(MEGABYTE)
    store.features.hold(["0", "1"])
    saved, left = [add(store)], []
    for _ in range(12):
        take_all_but(folder)
        saved.append(add(store))
        left.append(sorted(store.features.stored_keys))
        if not left[-1]:
            break
    return {"saved": saved, "left": left}


def standalone(store, folder):
    """The disk stays almost full."""
    saved = [add(store) for _ in range(50)]
    take_all_but(folder, spared_bytes=200_000)
    return {"saved": saved + [add(store) for _ in range(100)]}


def main(story, folder):
    assignment_id = STANDALONE if story == "standalone" else "assignment"
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", folder], check=True)
    with closing(DiskOutbox(folder, assignment_id)) as store:
        store.assignment_id = assignment_id
        found = globals()[story](store, folder) | {"faults": store.faults}
    found["audio"] = sorted(int(path.name[:10]) for path in folder.rglob("*.flac"))
    with closing(DiskOutbox(folder, assignment_id)) as store:
        found["readings"] = [each.sequence for each in store.latest(10_000)]
        found["unconfirmed"] = waiting(store)
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
