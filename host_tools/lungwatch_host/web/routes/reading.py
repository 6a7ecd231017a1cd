"""One reading: its sound beside the baseline's, and a clinician's correction."""

import re
from dataclasses import dataclass

from fastapi import APIRouter, HTTPException, Response
from sqlalchemy import Connection

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Floats
from lungwatch_host.clinic.triage import review_patient
from lungwatch_host.db import audio, baselines, consents, notes, readings
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.web import sound
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import ReadingNumber
from lungwatch_host.web.routes.patient import glance_of

routes = APIRouter(prefix="/patients/{patient_id}/readings/{number}")

_NEIGHBOURS_AMONG, _SEARCHED_FOR_BASELINE = 5000, 200


@dataclass(frozen=True)
class _Playable:
    stored: StoredReading
    duration_s: float


@routes.get("")
def show(visit: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    with visit.reading() as db:
        glance, stored = glance_of(visit, db, patient_id), _stored(visit, db, patient_id, number)
        reading = stored.reading
        baseline = baselines.content_of(db, reading.assignment_id, reading.baseline_version)
        today = _playable(db, patient_id, stored)
        in_order = readings.newest_numbers(db, [patient_id], _NEIGHBOURS_AMONG)[patient_id]
        at = in_order.index(number) if number in in_order else None
        facts = {
            "today": today,
            "why_silent": None if today else _why_silent(visit, db, patient_id, stored),
            "usual": baseline and _baseline_sound(db, patient_id, stored, baseline),
            "corrections": notes.corrections_of(db, number),
            "newer": in_order[at - 1] if at else None,
            "older": in_order[at + 1] if at is not None and at + 1 < len(in_order) else None,
        }
    visit.saw(f"reading {number}", patient_id)
    return visit.page(
        "reading.html",
        section="readings",
        glance=glance,
        stored=stored,
        baseline=baseline,
        spectra=sound.spectra_of([reading.profile] if reading.profile else []),
        usual_spectra=sound.spectra_of(baseline.recordings if baseline else []),
        top_hz=sound.TOP_HZ,
        choices=notes.CORRECTED_FINDINGS,
        **facts,
    )


@routes.get("/sound.wav")
def play(visit: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    wav = sound.as_wav(_sound(visit, patient_id, number, "the sound"))
    # Without ranges, a browser cannot seek.
    wanted = re.fullmatch(r"bytes=(\d{1,12})-(\d{0,12})", visit.request.headers.get("range", ""))
    if wanted and (first := int(wanted[1])) <= (
        last := min(int(wanted[2] or len(wav)), len(wav) - 1)
    ):
        headers = {"Content-Range": f"bytes {first}-{last}/{len(wav)}", "Accept-Ranges": "bytes"}
        return Response(wav[first : last + 1], 206, headers, "audio/wav")
    return Response(wav, 200, {"Accept-Ranges": "bytes"}, "audio/wav")


@routes.get("/spectrogram.png")
def draw(visit: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    picture = sound.as_picture(_sound(visit, patient_id, number, "the spectrogram"))
    return Response(picture, media_type="image/png")


@routes.post("/correction")
def correct(visit: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    finding = None if visit.text("take_back") else visit.text("finding")
    with visit.changing(f"corrected reading {number}", patient_id) as db:
        stored = _stored(visit, db, patient_id, number)
        author = visit.held.user.name
        notes.correct(
            db, number, notes.Correction(visit.now_s, author, finding, visit.text("note"))
        )
        review_patient(db, patient_id, visit.now_s, stored.bare.id)
    return visit.done("The correction is saved." if finding else "The correction is taken back.")


def _stored(visit: RequestContext, db: Connection, patient_id: str, number: int) -> StoredReading:
    if stored := readings.reading_of(db, visit.patient(db, patient_id).id, number):
        return stored
    raise HTTPException(404, "There is no such reading")


def _sound(visit: RequestContext, patient_id: str, number: int, what: str) -> Floats:
    with visit.reading() as db:
        flac = audio.audio_of(db, patient_id, _stored(visit, db, patient_id, number).bare.id)
    if (samples := sound.decoded(flac or b"")) is None:
        raise HTTPException(404, "The clinic has no sound of that reading")
    visit.saw(f"{what} of reading {number}", patient_id)
    return samples


def _playable(db: Connection, patient_id: str, stored: StoredReading) -> _Playable | None:
    samples = sound.decoded(audio.audio_of(db, patient_id, stored.bare.id) or b"")
    return None if samples is None else _Playable(stored, len(samples) / RATE_HZ)


def _baseline_sound(
    db: Connection, patient_id: str, stored: StoredReading, baseline: BaselineContent
) -> _Playable | None:
    """A baseline holds no sound, but a reading that it was made from has the same profile."""
    reading = stored.bare
    made_s = baselines.created_s(db, reading.assignment_id, reading.baseline_version)
    numbers = audio.numbers_with_sound(db, patient_id, made_s, _SEARCHED_FOR_BASELINE)
    made_from = (
        x for x in readings.numbered(db, numbers) if x.reading.profile in baseline.recordings
    )
    return next(filter(None, (_playable(db, patient_id, each) for each in made_from)), None)


def _why_silent(
    visit: RequestContext, db: Connection, patient_id: str, stored: StoredReading
) -> str:
    history, taken = consents.consent_history(db, patient_id), stored.taken
    since = [each.is_given for each in history if each.recorded_s > taken.latest_s]
    then = [each.is_given for each in history if each.recorded_s <= taken.latest_s][-1:]
    days = visit.site.clinic.config.audio_retention_days
    if stored.has_audio:
        return "The sound that arrived is damaged, and cannot be played."
    if then != [True]:
        return "There was no consent for audio when this was measured, so no sound left the home."
    if False in since:
        return "Consent for audio has been withdrawn since, and the clinic has no sound of this."
    if stored.bare.report.duration_s is None:
        return "The device recorded no sound."
    if days and visit.now_s - taken.latest_s > days * 86400:
        return f"Sound is deleted after {days} days."
    return "The sound has not arrived. It follows the reading, if the device knew of the consent."
