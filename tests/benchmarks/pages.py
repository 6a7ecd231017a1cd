"""How long the worklist and a patient's page take, in a small clinic and in a large one.

Run: python -m tests.benchmarks.pages [sqlite|postgresql [DAYS]]

Readings are of full size, so the large clinic needs 16 GB of disk. Each time is of a whole request
to `lungwatch serve` over loopback, and each patient's page is of another patient, seen first.
With DAYS, it times only the large clinic, with so short a history.
"""

import random
import sys
import time
from contextlib import suppress
from dataclasses import replace
from statistics import median, quantiles

import httpx
import psutil
import sqlalchemy as sa

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.model_file import default_model
from lungwatch.protocol.messages import READING
from lungwatch_host.clinic import logins
from lungwatch_host.db import devices, tables
from lungwatch_host.db.bulk import insert_rows
from lungwatch_host.db.readings import NewReading
from lungwatch_host.simulation.fleet.device import simulated_examination
from lungwatch_host.worker.ingest import ingest
from tests.benchmarks.region import Region
from tests.samples import moment, reading, reading_message, status_message

SIZES, REQUESTS, HALF_DAY_S = ((200, 30), (2000, 365)), 40, 43200


def fill(database, patients, days):
    """In order of arrival, so that a patient's readings lie scattered as they would."""
    heard = [simulated_examination(default_model(), seed) for seed in range(8)]
    candidates = [Candidate(n, each.profile, f"2020-01-0{n + 1}") for n, each in enumerate(heard)]
    baseline = baseline_of(candidates, default_model().version, UNNAMED)
    facts = {
        "report": heard[3].against(baseline),
        "profile": heard[3].profile,
        "baseline_version": 1,
    }
    start_s, count = time.time() - days * 86400, 2 * days
    with database.writing() as db:
        everyone = [
            devices.add_device(db, f"pi-{n}", f"Simulated {n}", start_s) for n in range(patients)
        ]
        owners = [{"assignment_id": each.id} for each in everyone]
        row = {"version": 1, "created_s": start_s, "content": BASELINE.encode(baseline)}
        db.execute(tables.baselines.insert().values(standing="established", **row), owners)
        db.execute(tables.streams.insert().values(id="stream"), owners)
        streams = dict(
            db.execute(sa.select(tables.streams.c.assignment_id, tables.streams.c.number)).all()
        )
        # An ended alert every two months.
        for month in range(0, days // 30, 2):
            at_s = start_s + month * 30 * 86400
            row = dict.fromkeys(("raised_s", "began_s", "ended_s", "acknowledged_s"), at_s)
            db.execute(
                tables.alerts.insert().values(reasons=b"[]", **row),
                [{"patient_id": x.patient_id} for x in everyone],
            )
    template = READING.encode(reading("@" * 36, **facts))
    for sequence in range(1, count):
        at_s = start_s + sequence * HALF_DAY_S
        rows = [
            (
                streams[x.id],
                f"r{sequence}",
                sequence,
                at_s,
                at_s,
                at_s,
                template.replace(b"@" * 36, x.id.encode()),
                facts["report"].change.score,
            )
            for x in everyone
        ]
        with database.writing() as db:
            insert_rows(db, tables.readings, NewReading._fields, rows)
    # The last through ingest, and one in twenty with a rate that is over the limit.
    fast = facts | {"report": replace(facts["report"], rate_per_min=30.0)}
    taken = moment(unix_time_s=time.time())
    last = [
        reading_message(x, sequence=count, taken=taken, **(facts if n % 20 else fast))
        for n, x in enumerate(everyone)
    ]
    ingest(database, [*last, *(status_message(x, 1) for x in everyone)], time.time())
    # A running clinic reviews baselines a few at a time, and never all at once.
    with database.writing() as db:
        db.execute(tables.patients.update().values(needs_baseline_review=False))
        if db.dialect.name == "postgresql":
            db.exec_driver_sql("ANALYZE")  # as autovacuum would have
    return [each.patient_id for each in everyone]


def processor_ms():
    """Of all that this run has started: the server, the broker and any database server."""
    total_s = 0
    for each in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total_s += sum(each.cpu_times()[:4])
    return 1000 * total_s


def times_ms(engine, patients, days):
    with Region(engine) as region:
        database = region.open().database
        ids = fill(database, patients, days)
        with database.writing() as db:
            cookies = {"lungwatch": logins.start_session(db, "login", "admin", time.time())}
            total = db.scalar(sa.select(sa.func.max(tables.readings.c.number)))
        region.mosquitto()
        address, found = region.worker(0).address, {}
        chosen = random.Random(0).sample(ids, REQUESTS + 1)
        with httpx.Client(base_url=address, cookies=cookies, trust_env=False, timeout=60) as client:
            for name, paths in (
                ("worklist", ["/"] * len(chosen)),
                ("filtered worklist", ["/?diagnosis=(none)&nurse=(none)"] * len(chosen)),
                ("patient", [f"/patients/{x}" for x in chosen]),
            ):
                # The first compiles the templates.
                client.get(paths[0]).raise_for_status()
                before_ms = processor_ms()
                answers = [client.get(x).raise_for_status() for x in paths[1:]]
                each_ms = (processor_ms() - before_ms) / REQUESTS
                times = [1000 * each.elapsed.total_seconds() for each in answers]
                found[name] = median(times)
                print(
                    f"{patients} patients, {total:,} readings, {name}: {found[name]:.0f} ms, "
                    f"90% within {quantiles(times, n=10)[-1]:.0f}, processor {each_ms:.0f} ms",
                    flush=True,
                )
    return found


def main(engine="sqlite", days=None):
    if days:
        times_ms(engine, SIZES[-1][0], int(days))
        return
    small, large = (times_ms(engine, *size) for size in SIZES)
    for name in small:
        print(f"{name}: {large[name] / small[name]:.2f} times as long (target 2, and 200 ms)")


if __name__ == "__main__":
    main(*sys.argv[1:])
