"""A nurse at the care plan's form, and a device that takes what the clinic signs for it."""

import html
import re
import time
from dataclasses import replace

from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import STATUS, PageStatus
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_host.db import devices
from lungwatch_host.fleet.provisioning import issue_credentials
from lungwatch_host.folder.authority import Authority
from lungwatch_host.simulation.fleet.storage import MemoryStorage
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.update_publisher import UpdatePublisher
from tests.host.web.ward import page_of
from tests.samples import moment

ADDRESS = "http://lungwatch-pi-1.local:8080/"


def fields_in(text, action):
    """What a browser would send of that form, as it stands."""
    (form,) = re.findall(rf'<form method="post" action="{action}".*?</form>', text, re.DOTALL)
    found = re.findall(r'<input type="(?!checkbox)\w+" name="(?!csrf)(\w+)" value="(.*?)"', form)
    found += re.findall(r'<textarea name="(\w+)".*?>(.*?)</textarea>', form, re.DOTALL)
    found += re.findall(r'<select name="(\w+)">[^/]*?(?:</option>[^/]*?)*?"(\w*)" selected', form)
    return {name: html.unescape(value) for name, value in found}


def plan_form(nurse, assignment):
    page = page_of(assignment, "/plan")
    return fields_in(nurse.get(page).text, page)


def save_plan(nurse, assignment, **changes):
    return nurse.submit(page_of(assignment, "/plan"), **plan_form(nurse, assignment) | changes)


def change_page(nurse, assignment, do):
    return nurse.submit(page_of(assignment, "/plan"), page_of(assignment, "/page"), do=do)


class HomeDevice:
    def __init__(self, clinic, device_id):
        self.clinic, self.id = clinic, device_id
        self.page = PageStatus(address=ADDRESS, is_open=True)
        with clinic.database.reading() as db:
            orders = devices.device_of(db, device_id).orders
        self.installed = InstalledUpdates(device_id, clinic.trust.root, orders, MemoryStorage())
        self.catch_up()

    @property
    def plan(self):
        return self.installed.running_plan

    @property
    def notices(self):
        return self.installed.notices.content

    def get_certificate(self):
        with self.clinic.database.writing() as db:
            return issue_credentials(Authority.create(), db, self.id)

    def report(self):
        status = replace(self.installed.status("0", 0), page=self.page)
        message = Message(topics.topic(self.id, topics.STATUS), STATUS.encode(status))
        ingest(self.clinic.database, [message], time.time())

    def catch_up(self):
        """Returns the kinds of update that it was sent."""
        publisher, sent = UpdatePublisher(self.clinic), []
        self.report()
        while updates := list(publisher.updates_for([self.id])):
            for kind, message in updates:
                sent.append(kind)
                leaf = topics.device_and_leaf(message.topic)[1]
                self.installed.offer(leaf, message.payload, moment(unix_time_s=time.time()))
            self.report()
        return sent
