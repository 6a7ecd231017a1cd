"""A patient whose readings are really analysed, and scored against the baseline in the database."""

import re
import time
from dataclasses import replace
from functools import cache
from itertools import count

from lungwatch.baseline.placement import UNNAMED
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.protocol.messages import STATUS
from lungwatch_host.clinic import baseline_versions
from lungwatch_host.clinic.baseline_readings import baseline_from_readings
from lungwatch_host.db import assignments, baselines, readings
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.periodic_jobs import PeriodicJobs
from tests.host.web.ward import page_of
from tests.samples import status_message

_WELL_RECORDINGS = 10


@cache
def examined(seed, wheeze=0):
    sound = simulate(Chest(rate_per_min=16, wheeze=wheeze), 20, seed).sound
    return examine(as_recording(sound), default_model())


class Household:
    def __init__(self, ward, nurse, name="Simulated 01"):
        self.ward, self.nurse, self.model = ward, nurse, default_model().version
        self.first = ward.patient(name, standing=None)
        self.id, self.page = self.first.patient_id, page_of(self.first)
        self.is_released_software = False
        self._seeds = count()
        self.report_status()

    @property
    def assignment(self):
        with self.ward.database.reading() as db:
            return assignments.current_by_patient(db, [self.id])[self.id]

    def in_use(self, placement=UNNAMED):
        assignment = self.assignment
        with self.ward.database.reading() as db:
            return baselines.in_use(db, assignment).get(placement)

    def report_status(self, model=None, baseline_version=None):
        self.model, assignment = model or self.model, self.assignment
        message = status_message(assignment, baseline_version or assignment.wanted_version)
        status = replace(STATUS.decode(message.payload), model_version=self.model)
        ingest(self.ward.database, [replace(message, payload=STATUS.encode(status))], time.time())

    def well(self, *days_ago, **options):
        for each in days_ago:
            self.measure(examined(next(self._seeds) % _WELL_RECORDINGS), each, **options)

    def wheezy(self, *days_ago, first_seed=20, **options):
        for seed, each in enumerate(days_ago, first_seed):
            self.measure(examined(seed, 0.5), each, **options)

    def measure(self, examination, days_ago, placement=UNNAMED, note=None, **figures):
        baseline, profile = self.in_use(placement), examination.profile
        report = examination.against(baseline and baseline.content)
        report = replace(report, model_version=self.model, **figures)
        if note:
            report = replace(report, change=replace(report.change, notes=(note,)))
        self.ward.measure(
            self.assignment,
            report,
            days_ago=days_ago,
            placement=placement,
            profile=replace(profile, errors=None) if self.is_released_software else profile,
            baseline_version=baseline and baseline.version.number,
        )

    def with_baseline(self, placement=UNNAMED):
        """Of four readings, a month ago."""
        self.well(33, 32, 31, 30, placement=placement)
        device_id = self.assignment.device_id
        with self.ward.database.writing() as db:
            last = dict(enumerate(reversed(readings.newest_readings(db, self.id, 4))))
            content = baseline_from_readings(last, list(last))
            baseline_versions.add_baseline(db, device_id, content, time.time() - 29.5 * 86400)
        return self

    def close_alert(self, outcome="real flare"):
        alert = self.ward.alert_of(self.first)
        action = f"{self.page}/alerts/{alert.number}"
        return self.nurse.submit(self.page, action, do="close", outcome=outcome)

    def correct(self, number, finding):
        page = f"{self.page}/readings/{number}"
        self.nurse.submit(page, f"{page}/correction", finding=finding)

    def form(self, button, rest=""):
        """Returns a function that submits the form as it is now shown, or None if there is none."""
        page = self.page + rest
        forms = re.findall(r"<form .*?</form>", self.nurse.get(page).text, re.DOTALL)
        form = next((each for each in forms if f">{button}" in each), None)
        if form is None:
            return None
        fields = {}
        for name, value in re.findall(r'"hidden" name="(?!csrf)(\w+)" value="(.*?)"', form):
            fields.setdefault(name, []).append(value)
        action = re.search(r'action="(.*?)"', form)[1]
        return lambda **more: self.nurse.submit(page, action, **fields | more)

    def worklist(self):
        """Once the worker has been round."""
        PeriodicJobs(self.ward.clinic)._review_baselines()
        return self.nurse.words("/")
