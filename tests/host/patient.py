"""A patient whose readings go through ingest, on a clock of the test's own."""

import json
from dataclasses import replace

from lungwatch.analysis.report import Change, Parts
from lungwatch_host.clinic import worklist
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.alerts.concern_wording import describe_concern
from lungwatch_host.db import alerts, devices, notes, readings, tables, webhook_queue
from lungwatch_host.worker.ingest import ingest
from tests.samples import NOW_S, REPORT, entry_message, moment, reading_message

MINUTE_S, HOUR_S, DAY_S = 60, 3600, 86400
_DEVICE_STATES = ("offline", "forming")


def report(rate=17, wheeze=0, score=0.4, crackles=0):
    """`wheeze` is in percent. With `score=None` there is no baseline."""
    if wheeze:
        finding = "both" if crackles else "continuous"
    else:
        finding = "discontinuous" if crackles else "normal"
    change = None
    if score is not None:
        reasons = ("wheeze in 4 of 9 expirations, usually none",) if score >= 1 else ()
        change = Change(score, 200, score >= 1, reasons, parts=Parts(wheeze=score, rate=0))
    return replace(
        REPORT,
        rate_per_min=rate,
        finding=finding,
        wheeze_share=wheeze / 100,
        crackles_per_breath=crackles,
        change=change,
    )


CALM, CHANGED, FAST = report(), report(wheeze=5, score=2.5), report(rate=31)


class Patient:
    def __init__(self, database, device_id="device", now_s=NOW_S, has_webhook=True):
        self.database, self.now_s, self.sequence = database, now_s, 0
        self.entry_sequence = 0
        with database.writing() as db:
            self.assignment = devices.add_device(db, device_id, "Simulated 01", now_s - HOUR_S)
            if has_webhook and webhook_queue.webhook_of(db) is None:
                webhook_queue.set_webhook(db, "http://127.0.0.1:9/")
        self.id = self.assignment.patient_id

    def message(self, report, after_s=DAY_S / 2, **changes):
        self.sequence += 1
        self.now_s += after_s
        fields = {
            "sequence": self.sequence,
            "baseline_version": report.change and 1,
            "taken": moment(unix_time_s=self.now_s),
        }
        return reading_message(self.assignment, report=report, **fields | changes)

    def entry(self, content, after_s=HOUR_S, **changes):
        self.entry_sequence += 1
        self.now_s += after_s
        fields = {
            "sequence": self.entry_sequence,
            "after_reading": self.sequence,
            "taken": moment(unix_time_s=self.now_s),
        }
        return entry_message(self.assignment, content, **fields | changes)

    def enters(self, content, **changes):
        return self.deliver(self.entry(content, **changes))

    def deliver(self, *messages):
        result = ingest(self.database, messages, self.now_s)
        assert not any(result.set_aside.values())
        return self.alerts

    def measures(self, *reports, **changes):
        for each in reports:
            self.deliver(self.message(each, **changes))
        return self.alerts

    def waits(self, duration_s):
        self.now_s += duration_s
        with self.database.writing() as db:
            triage.raise_due_alerts(db, self.now_s)
        return self.alerts

    def acknowledge(self, for_s=None):
        number = self.alerts[0].number
        until_s = self.now_s + for_s if for_s else None
        with self.database.writing() as db:
            triage.acknowledge_alert(db, number, self.now_s, until_s)

    def close(self):
        number = next(each.number for each in self.alerts if each.ended_s is None)
        with self.database.writing() as db:
            triage.close_alert(db, number, self.now_s)

    def correct(self, finding, back=0):
        with self.database.writing() as db:
            stored = readings.newest_readings(db, self.id)[back]
            notes.add_correction(
                db, stored.number, notes.Correction(self.now_s, "nurse", finding, "")
            )
            triage.review_patient(db, self.id, self.now_s, stored.bare.id)
        return self.alerts

    @property
    def alerts(self):
        with self.database.reading() as db:
            return alerts.newest_alerts(db, self.id, now_s=self.now_s)

    @property
    def states(self):
        with self.database.reading() as db:
            found = worklist.states_of(db, [self.id], self.now_s)[self.id]
        return [each for each in found if each not in _DEVICE_STATES]

    @property
    def events(self):
        """As (type, alert, concerns), in the order in which they would be sent."""
        query = tables.webhook_queue.select().filter_by(patient_id=self.id)
        with self.database.reading() as db:
            rows = db.execute(query.order_by(tables.webhook_queue.c.created_s)).all()
        sent = (json.loads(each.event) for each in rows)
        return [
            (each["type"].removeprefix("alert."), each["data"]["alert"], each["data"]["concerns"])
            for each in sent
        ]


def words_of(alert):
    return [describe_concern(each.peak) for each in alert.reasons]
