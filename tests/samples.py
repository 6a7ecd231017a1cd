"""Simulated recordings, and messages made by hand."""

import uuid
from dataclasses import replace

from lungwatch.analysis.report import Interference, Phase, Quality, Report
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import ENTRY, READING, STATUS, Entry, Held, Moment, Reading, Status
from lungwatch.triage.entries import Answers, EntryContent, Spirometry
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.synthetic_chest import Chest, simulate

NOW_S = 1_800_000_000.0
REPORT = Report(
    model_version="test",
    front_end_version=1,
    duration_s=20.0,
    simulated=True,
    quality=Quality(True, ()),
    rate_per_min=17.0,
    phases=(Phase(0.4, 1.7, "inspiration", "normal", 0.03),),
    finding="normal",
    abnormal=0.06,
    change=None,
)
UNUSABLE = replace(
    REPORT,
    quality=Quality(False, ("no contact",)),
    rate_per_min=None,
    phases=(),
    finding=None,
    abnormal=None,
)
IN_A_HOME = replace(
    REPORT,
    phases=(Phase(0.4, 1.7, "inspiration", "normal", 0.03, likelihood_ratio=-6.2),),
    heart_rate_per_min=88.4,
    coughs=2,
    interference=(
        Interference(2, 6, "speech"),
        Interference(9, 9.4, "cough"),
        Interference(12, 12.5, "cough"),
    ),
)
REFUSALS_IN_A_HOME = (
    "not on the chest",
    "someone was talking",
    "crying",
    "coughing",
    "music playing",
)
EVERY_ANSWER = EntryContent(
    answers=Answers(
        is_worried=True,
        breathlessness="worse",
        woke_at_night=False,
        cough="coloured",
        reliever_puffs=6,
        saturation_percent=89,
        temperature_c=38.4,
        peak_flow_l_min=200,
    ),
    best_peak_flow_l_min=400,
)
SPIROMETRY = EntryContent(
    spirometry=Spirometry(blows=3, acceptable_blows=3, fev1_l=2.1, fvc_l=3.0, pef_l_s=5.0),
    best_peak_flow_l_min=400,
)


def refused(reason):
    return replace(UNUSABLE, quality=Quality(False, (reason,)))


def recording_file(path, seed=0, duration_s=20, **chest):
    return write_sound(path, simulate(Chest(**chest), duration_s, seed))


def moment(monotonic_s=100.0, unix_time_s=NOW_S, trusted=True, boot="boot"):
    return Moment(boot, monotonic_s, unix_time_s, trusted)


def reading(assignment_id="assignment", **changes):
    fields = {
        "id": str(uuid.uuid4()),
        "stream_id": "stream",
        "sequence": 1,
        "taken": moment(),
        "baseline_version": None,
        "report": REPORT,
    }
    return Reading(assignment_id=assignment_id, **fields | changes)


def reading_message(assignment, **changes):
    payload = READING.encode(reading(assignment.id, **changes))
    return Message(topics.topic(assignment.device_id, topics.READING), payload)


def answers(**given):
    return EntryContent(answers=Answers(**given))


def entry_message(assignment, content, **changes):
    fields = {
        "id": str(uuid.uuid4()),
        "stream_id": "stream",
        "sequence": 1,
        "after_reading": 0,
        "taken": moment(),
        "simulated": True,
    }
    entry = Entry(assignment_id=assignment.id, content=content, **fields | changes)
    return Message(topics.topic(assignment.device_id, topics.ENTRY), ENTRY.encode(entry))


def status_message(
    assignment, baseline_version=None, refusal=None, created_s=None, waiting=0, health=None
):
    status = Status(
        assignment_id=assignment.id,
        software_version="0",
        model_version="test",
        baseline_version=baseline_version,
        baseline_created_ms=created_s and round(created_s * 1000),
        refusal=refusal,
        unconfirmed_readings=waiting,
        health=health,
        held=(Held("baseline", refusal=refusal),) if refusal else (),
    )
    return Message(topics.topic(assignment.device_id, topics.STATUS), STATUS.encode(status))
