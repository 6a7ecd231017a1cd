"""One reading: its sound beside the baseline's, and a clinician's correction."""

import re
from dataclasses import dataclass

from fastapi import APIRouter, HTTPException, Response
from sqlalchemy import Connection

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Floats
from lungwatch.presentation import wording
from lungwatch.triage.rule import DAY_S
from lungwatch_host.clinic import care
from lungwatch_host.db import assignments, audio, baselines, consents, notes, readings
from lungwatch_host.db.readings import StoredReading
from lungwatch_host.web import facts, sound
from lungwatch_host.web.access import Clinician
from lungwatch_host.web.request_context import RequestContext
from lungwatch_host.web.routes.parameters import ReadingNumber

router = APIRouter(prefix="/patients/{patient_id}/readings/{number}")

_SEARCHED_FOR_NEIGHBOURS = 5000
_SEARCHED_FOR_BASELINE = 200
_BYTE_RANGE = re.compile(r"bytes=(\d{1,12})-(\d{0,12})")


@dataclass(frozen=True)
class _Playable:
    """A reading whose sound the clinic has."""

    stored: StoredReading
    duration_s: float


@router.get("")
def show_reading(context: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    with context.reading() as db:
        summary = context.summary_or_404(db, patient_id)
        stored = _reading_or_404(context, db, patient_id, number)
        reading = stored.reading
        baseline = baselines.content_of(db, reading.assignment_id, reading.baseline_version)
        own_sound = _playable(db, patient_id, stored)
        why_no_sound = None if own_sound else _why_no_sound(context, db, patient_id, stored)
        baseline_sound = _baseline_sound(db, patient_id, stored, baseline) if baseline else None
        corrections = notes.corrections_of(db, number)
        newer, older = _neighbours(db, patient_id, number)
    context.audit_view(f"reading {number}", patient_id)
    drawn = [reading.report]
    if baseline_sound:
        drawn.append(baseline_sound.stored.bare.report)
    return context.render(
        "reading.html",
        section="readings",
        summary=summary,
        stored=stored,
        newer=newer,
        older=older,
        own_sound=own_sound,
        why_no_sound=why_no_sound,
        spectra=sound.spectrum_curves([reading.profile] if reading.profile else []),
        baseline=baseline,
        baseline_sound=baseline_sound,
        baseline_spectra=sound.spectrum_curves(baseline.recordings if baseline else []),
        top_hz=sound.TOP_HZ,
        finding_options=[(each, wording.FINDINGS[each]) for each in notes.CORRECTED_FINDINGS],
        corrections=corrections,
        has_doubtful_marks=any(
            wording.is_doubtful_mark(each, mark) for each in drawn for mark in each.marks
        ),
    )


@router.get("/sound.wav")
def send_sound(context: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    wav = sound.as_wav(_audited_sound(context, patient_id, number, "the sound"))
    # Without ranges, a browser cannot seek.
    headers = {"Accept-Ranges": "bytes"}
    if wanted := _BYTE_RANGE.fullmatch(context.request.headers.get("range", "")):
        first = int(wanted[1])
        last = min(int(wanted[2] or len(wav)), len(wav) - 1)
        if first <= last:
            headers = {"Content-Range": f"bytes {first}-{last}/{len(wav)}", **headers}
            return Response(wav[first : last + 1], 206, headers, "audio/wav")
    return Response(wav, 200, headers, "audio/wav")


@router.get("/spectrogram.png")
def send_spectrogram(context: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    samples = _audited_sound(context, patient_id, number, "the spectrogram")
    return Response(sound.as_spectrogram_png(samples), media_type="image/png")


@router.post("/correction")
def correct_finding(context: Clinician, patient_id: str, number: ReadingNumber) -> Response:
    finding = None if context.text("take_back") else context.text("finding")
    correction = notes.Correction(context.now_s, context.user.name, finding, context.text("note"))
    with context.writing() as db:
        stored = _reading_or_404(context, db, patient_id, number)
        context.check_unchanged(facts.of_correction(stored))
        care.correct_finding(db, patient_id, stored, correction)
    return context.redirect(
        "Your finding is saved." if finding else "The correction is taken back."
    )


def _reading_or_404(
    context: RequestContext, db: Connection, patient_id: str, number: int
) -> StoredReading:
    stored = readings.reading_of(db, context.patient_or_404(db, patient_id).id, number)
    if stored is None:
        raise HTTPException(404, "There is no such reading")
    return stored


def _neighbours(db: Connection, patient_id: str, number: int) -> tuple[int | None, int | None]:
    """The numbers of the next newer reading and the next older one."""
    newest_first = readings.newest_numbers(db, [patient_id], _SEARCHED_FOR_NEIGHBOURS)[patient_id]
    if number not in newest_first:
        return None, None
    index = newest_first.index(number)
    newer = newest_first[index - 1] if index > 0 else None
    older = newest_first[index + 1] if index + 1 < len(newest_first) else None
    return newer, older


def _load_sound(db: Connection, patient_id: str, stored: StoredReading) -> Floats | None:
    flac = audio.audio_of(db, patient_id, stored.bare.id)
    return sound.decode_flac(flac) if flac else None


def _audited_sound(context: RequestContext, patient_id: str, number: int, what: str) -> Floats:
    with context.reading() as db:
        samples = _load_sound(db, patient_id, _reading_or_404(context, db, patient_id, number))
    if samples is None:
        raise HTTPException(404, "The clinic has no sound of that reading")
    context.audit_view(f"{what} of reading {number}", patient_id)
    return samples


def _playable(db: Connection, patient_id: str, stored: StoredReading) -> _Playable | None:
    samples = _load_sound(db, patient_id, stored)
    return None if samples is None else _Playable(stored, len(samples) / RATE_HZ)


def _baseline_sound(
    db: Connection, patient_id: str, stored: StoredReading, baseline: BaselineContent
) -> _Playable | None:
    """A baseline holds no sound, but a reading that it was made from has the same profile."""
    (assignment,) = assignments.find_assignments(db, id=stored.bare.assignment_id)
    versions = {each.number: each for each in baselines.versions_of(db, assignment)}
    made_s = versions[stored.bare.baseline_version or 0].made_s
    numbers = audio.numbers_with_audio(db, patient_id, made_s, _SEARCHED_FOR_BASELINE)
    for candidate in readings.with_numbers(db, numbers):
        if candidate.reading.profile not in baseline.recordings:
            continue
        if playable := _playable(db, patient_id, candidate):
            return playable
    return None


def _why_no_sound(
    context: RequestContext, db: Connection, patient_id: str, stored: StoredReading
) -> str:
    if stored.has_audio:
        return "The sound that arrived is damaged, and cannot be played."
    taken_s = stored.taken.latest_s
    history = consents.consent_history(db, patient_id)
    earlier = [consent for consent in history if consent.recorded_s <= taken_s]
    if not earlier or not earlier[-1].is_given:
        return "There was no consent for audio when this was measured, so no sound left the home."
    if any(consent.recorded_s > taken_s and not consent.is_given for consent in history):
        return "Consent for audio has been withdrawn since, and the clinic has no sound of this."
    if stored.bare.report.duration_s is None:
        return "The device recorded no sound."
    retention_days = context.clinic.config.audio_retention_days
    if retention_days and context.now_s - taken_s > retention_days * DAY_S:
        return f"Sound is deleted after {retention_days} days."
    return "The sound has not arrived. It follows the reading, if the device knew of the consent."
