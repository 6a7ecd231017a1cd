"""A reading as a clinician heard it."""

from dataclasses import replace
from typing import cast

from lungwatch.analysis.report import Change, Finding, Quality, Report
from lungwatch.baseline.new_sound import BURSTS, TONES
from lungwatch.baseline.score import combined_score
from lungwatch.baseline.sounds import CRACKLES, WHEEZE
from lungwatch.triage.concerns import ConcernKind, sounds_in

POOR = "poor"
_OF_THE_MODEL_ERROR = "this patient"  # in each of its reasons that names no sound


def corrected(report: Report, finding: str | None) -> Report:
    """The report with the clinician's finding in place of the device's.

    A sound that is ruled out is taken out of the change score. One that is added has no amount.
    """
    if finding in (None, report.finding) or (finding == POOR and not report.quality.usable):
        return report
    if finding == POOR:
        return Report(
            model_version=report.model_version,
            front_end_version=report.front_end_version,
            duration_s=report.duration_s,
            simulated=report.simulated,
            quality=Quality(False, ("a clinician found it too poor to judge",)),
            rate_per_min=None,
            phases=(),
            finding=None,
            abnormal=None,
            # These are not of the lungs, and stand as they do when the device refuses a recording.
            heart_rate_per_min=report.heart_rate_per_min,
            bounds=tuple(each for each in report.bounds if each.figure == "heart_rate_per_min"),
            coughs=report.coughs,
            interference=report.interference,
            change=None,
        )
    heard, before = sounds_in(finding), sounds_in(report.finding)

    def amount(sound: ConcernKind, measured: float | None) -> float | None:
        if sound not in heard:
            return 0
        # An amount of zero would contradict the clinician, so it is unknown.
        return measured or None

    ruled_out = [sound for sound in before if sound not in heard]
    unheard = [each.figure for each in (WHEEZE, CRACKLES) if each.name not in heard]
    return replace(
        report,
        quality=Quality(True, ()),
        finding=cast(Finding, finding),
        abnormal=None,
        wheeze_share=amount("wheeze", report.wheeze_share),
        wheeze_pitch_hz=report.wheeze_pitch_hz if "wheeze" in heard else None,
        crackles_per_breath=amount("crackles", report.crackles_per_breath),
        marks=tuple(each for each in report.marks if each.sound in heard),
        bounds=tuple(each for each in report.bounds if each.figure not in unheard),
        change=_without(report.change, ruled_out) if report.change else None,
    )


def sounds_added(report: Report, finding: str | None) -> tuple[ConcernKind, ...]:
    return tuple(each for each in sounds_in(finding) if each not in sounds_in(report.finding))


def _without(change: Change, sounds: list[ConcernKind]) -> Change:
    if not sounds:
        return change
    parts, words = replace(change.parts, **dict.fromkeys(sounds, 0)), list[str](sounds)
    kinds = {each.name for each in (TONES, BURSTS) if each.sound.name in sounds}
    new_sounds = tuple(each for each in change.new_sounds if each.kind not in kinds)
    nearest = change.nearest
    if change.new_sounds and not new_sounds:
        # The model error heard only what the clinician has ruled out.
        parts, nearest = replace(parts, spectrum=0, prototype=parts.prototype and 0), None
        words.append(_OF_THE_MODEL_ERROR)
    score = combined_score([size or 0 for size in vars(parts).values()])
    reasons = tuple(x for x in change.reasons if not any(word in x for word in words))
    is_changed = score >= 1
    return replace(
        change,
        score=score,
        changed=is_changed,
        reasons=reasons if is_changed else (),
        parts=parts,
        nearest=nearest,
        new_sounds=new_sounds,
    )
