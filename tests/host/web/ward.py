"""A clinic with simulated patients, its dashboard, and a client that fills in its forms."""

import html
import re
import time
from dataclasses import replace
from itertools import count

from fastapi.testclient import TestClient

from lungwatch.analysis.report import Change
from lungwatch_host.clinic import accounts, logins
from lungwatch_host.db import alerts, devices, patients, tables
from lungwatch_host.web.app import create_app
from lungwatch_host.worker.ingest import ingest
from tests.samples import REPORT, entry_message, moment, reading_message, status_message

DAY_S = 86400
MARKUP = "=Simulated <img src=x onerror=\"document.title='run'\"> & 'Ø' {{ 7 * 7 }}"
CALM = replace(REPORT, change=Change(0.3, 204.0, False))
WHEEZY = replace(
    REPORT, finding="continuous", abnormal=0.9, change=Change(4.2, 2856.0, True, ("new wheeze",))
)
FAST = replace(CALM, rate_per_min=34.0)


class Browser(TestClient):
    """Enough of a browser to fill in forms."""

    def __init__(self, app):
        super().__init__(app, "http://127.0.0.1")

    def words(self, path):
        return words_in(self.get(path))

    def open_form(self, page, action=None):
        """Returns a function that sends the form as it is now shown, however much later."""
        return self.form_in(self.get(page), page, action)

    def form_in(self, response, page, action=None):
        action, text = action or page, response.text
        hidden = {"csrf": re.search(r'name="csrf" value="(\w+)"', text)[1]}
        if form := re.search(rf'action="{re.escape(action)}".*?</form>', text, re.DOTALL):
            hidden |= re.findall(r'name="(seen|author)" value="(.*?)"', form[0])

        def send(files=None, **fields):
            headers = {"Referer": f"http://127.0.0.1{page}"}
            self.last = self.post(action, data=hidden | fields, files=files, headers=headers)
            return words_in(self.last)

        return send

    def submit(self, page, action=None, files=None, **fields):
        """Returns the words of the page that it leads to."""
        return self.open_form(page, action)(files, **fields)

    def use_link(self, path):
        (link,) = re.findall(r'name="link" value="(.*?)"', self.get(path).text)
        return self.post("/login", data={"link": link})

    def secret(self):
        return re.search(r'id="secret">([^<]*)', self.last.text)[1]


def words_in(response):
    assert response.status_code == 200, response.text
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", response.text)).split())


class Ward:
    def __init__(self, clinic):
        self.clinic, self.database, self.is_connected = clinic, clinic.database, True
        self.app = create_app(clinic, lambda: self.is_connected)
        self._sequences, self._devices = count(1), count(1)

    def user(self, name="nurse", role="clinician"):
        """A browser in which a new user is logged in."""
        browser = Browser(self.app)
        with self.database.writing() as db:
            db.execute(tables.users.insert().values(name=name, role=role, password_hash="none"))
            browser.cookies.set("lungwatch", logins.start_session(db, "login", name, time.time()))
        return browser

    def user_with_password(self, name="nurse"):
        with self.database.writing() as db:
            return accounts.add_user(db, name, "clinician", must_change=False)

    def patient(
        self, name, *reports, days_ago=0, is_online=True, standing="established", **changes
    ):
        with self.database.writing() as db:
            started_s = time.time() - 400 * DAY_S
            new = devices.add_device(db, f"pi-{next(self._devices)}", name, started_s)
            if standing:
                row = {"assignment_id": new.id, "version": 1, "created_s": started_s}
                db.execute(
                    tables.baselines.insert().values(
                        content=self.baseline, standing=standing, **row
                    )
                )
        self.measure(new, *reports, days_ago=days_ago, **changes)
        heard_s = time.time() - (0 if is_online else DAY_S)
        ingest(self.database, [status_message(new, 1 if standing else None)], heard_s)
        return new

    def measure(self, assignment, *reports, days_ago=0, **changes):
        at_s = time.time() - days_ago * DAY_S
        messages = [
            reading_message(
                assignment,
                **{
                    "sequence": next(self._sequences),
                    "report": report,
                    "taken": moment(unix_time_s=at_s - 60 * (len(reports) - place)),
                    "baseline_version": 1 if report.change else None,
                    **changes,
                },
            )
            for place, report in enumerate(reports)
        ]
        assert ingest(self.database, messages, at_s).counts["stored"] == len(reports)

    def enter(self, assignment, *contents, days_ago=0, fate="stored", **changes):
        at_s = time.time() - days_ago * DAY_S
        for content in contents:
            number = next(self._sequences)
            fields = {"sequence": number, "after_reading": number, "taken": moment(100, at_s)}
            message = entry_message(assignment, content, **fields | changes)
            assert ingest(self.database, [message], at_s).counts[fate] == 1

    def hold_readings(self):
        """Passes a device on, which then sends three readings as its former patient's.

        Returns the new assignment.
        """
        first, now_s = self.patient("Simulated A", CALM, days_ago=1), time.time()
        with self.database.writing() as db:
            whose = patients.enrol_patient(db, patients.Details(MARKUP, reference="R-7"), now_s)
            second = devices.assign(db, first.device_id, whose, now_s - 3600)
        ingest(self.database, [status_message(second)], now_s - 3000)
        messages = [
            reading_message(
                first,
                stream_id="again",
                sequence=number,
                report=report,
                taken=moment(unix_time_s=now_s - 600 + 60 * number),
            )
            for number, report in enumerate((CALM, FAST, FAST), 1)
        ]
        assert ingest(self.database, messages, now_s).counts["held"] == 3
        return second

    def alert_of(self, assignment):
        with self.database.reading() as db:
            return alerts.newest_alerts(db, assignment.patient_id)[0]

    def rows(self, table):
        with self.database.reading() as db:
            return db.execute(tables.metadata.tables[table].select()).all()


def page_of(assignment, rest=""):
    return f"/patients/{assignment.patient_id}{rest}"


def listed(browser, query=""):
    """Each row's name and states."""
    rows = re.findall(r"<tr class=.*?</tr>", browser.get(f"/{query}").text, re.DOTALL)
    return [
        (
            html.unescape(re.search("<bdi>(.*?)<", row)[1]),
            *re.findall(r'class="badge.*?</span> (.*?)<', row),
        )
        for row in rows
    ]
