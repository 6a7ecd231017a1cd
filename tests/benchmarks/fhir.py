"""How long FHIR's searches and the API's changes take in a clinic of 2,000 patients.

Run: python -m tests.benchmarks.fhir [sqlite|postgresql [DAYS]]

Each patient has two readings a day. They have no profile, and so are smaller than a device's.
Each time is the median of whole requests to the app, in this process.
"""

import sys
import time
from statistics import median

import sqlalchemy as sa

from lungwatch.protocol.messages import READING
from lungwatch_host.db import devices, tables
from lungwatch_host.db.readings import NewReading, add_readings
from tests.benchmarks.region import Region
from tests.host.web.ward import CALM, DAY_S, Ward
from tests.samples import answers, reading

PATIENTS, REQUESTS = 2000, 5


def fill(ward, days):
    start_s, message = time.time() - days * DAY_S, READING.encode(reading(report=CALM))
    with ward.database.writing() as db:
        everyone = [
            devices.add_device(db, f"pi-{n}", f"Simulated {n}", start_s) for n in range(PATIENTS)
        ]
        owners = [{"assignment_id": each.id} for each in everyone]
        db.execute(tables.streams.insert().values(id="earlier"), owners)
        streams = db.scalars(sa.select(tables.streams.c.number)).all()
        for n in range(2 * days):
            times_s = [start_s + n * DAY_S / 2] * 3
            add_readings(db, [NewReading(x, f"r{n}", n, *times_s, message, 0.3) for x in streams])
    ward.enter(everyone[-1], answers(saturation_percent=95))
    return everyone


def analyse(database):
    """As autovacuum would have."""
    if database.is_shared:
        with database.writing() as db:
            db.exec_driver_sql("ANALYZE")


def main(engine="sqlite", days="365"):
    with Region(engine) as region:
        ward = Ward(region.open())
        everyone, client = fill(ward, int(days)), ward.user()
        print(f"{engine}, {2 * int(days) * PATIENTS:,} readings")

        def report(name, paths):
            answered = [client.get(each).raise_for_status() for each in paths]
            print(f"{name}: {1000 * median(x.elapsed.total_seconds() for x in answered):.0f} ms")

        search = "/fhir/Observation?"
        theirs = [f"{search}patient={each.patient_id}" for each in everyone[:REQUESTS]]
        analyse(ward.database)
        report("a patient, first asked for", theirs)
        began_s = time.monotonic()
        while client.get(f"{search}_count=1").status_code == 503:
            analyse(ward.database)
        print(f"indexing the whole clinic: {time.monotonic() - began_s:.0f} s")
        analyse(ward.database)

        report("a patient", theirs)
        report("their latest rate", [f"{each}&code=9279-1&_sort=-date&_count=1" for each in theirs])
        (last,) = client.get(f"{search}_sort=-_lastUpdated&_count=1").json()["entry"]
        meta, day = last["resource"]["meta"], time.strftime("%F", time.gmtime(time.time() - DAY_S))
        for name, path in {
            "everyone's saturation": f"{search}code=2708-6",
            "everyone since yesterday": f"{search}date=ge{day}",
            "a poll with no news": f"{search}_lastUpdated=gt{meta['lastUpdated']}",
            "100 changes, by the API": "/api/v1/changes",
        }.items():
            report(name, [path] * REQUESTS)


if __name__ == "__main__":
    main(*sys.argv[1:])
