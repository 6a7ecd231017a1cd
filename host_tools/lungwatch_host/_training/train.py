"""Training the whole sound model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lungwatch._analysis import phase_ratios
from lungwatch._errors import InputError
from lungwatch._kernels.arrays import Int64s
from lungwatch._report import Finding, Sound
from lungwatch._sounds.kinds import FINDINGS, SOUNDS
from lungwatch._sounds.model import Calibrations, SoundModel, supports
from lungwatch._sounds.model_file import assemble_model
from lungwatch._sounds.phase_hmms import PhaseHmms
from lungwatch_host._training.examples import Example
from lungwatch_host._training.fit_calibration import fit_calibration
from lungwatch_host._training.fit_hmms import fit_hmms

_FOLDS = 3


@dataclass(frozen=True, eq=False)
class _Scored:
    finding: Finding | None
    phases: Int64s  # the ratios of the phases that analysis finds
    events: list[tuple[Int64s, Sound]]  # and of those that the labellers marked


def train(examples: Sequence[Example]) -> SoundModel:
    """Calibrates on scores from HMMs that never heard that person, as in use."""
    people = sorted({_person(example) for example in examples if example.labels.events})
    if len(people) < _FOLDS:
        raise InputError(f"training needs labelled breaths of {_FOLDS} people, found {len(people)}")
    scored = []
    for fold in range(_FOLDS):
        unheard = set(people[fold::_FOLDS])
        hmms = _fit([example for example in examples if _person(example) not in unheard])
        scored += [_score(example, hmms) for example in examples if _person(example) in unheard]
    return assemble_model(_description(examples), _fit(examples), _calibrations(scored))


def _calibrations(scored: Sequence[_Scored]) -> Calibrations:
    events = [event for each in scored for event in each.events]
    lone_phase = fit_calibration(events, SOUNDS)
    recordings, events_in_company = [], []
    for each in scored:
        if each.finding and len(each.phases):
            context = supports(lone_phase, each.phases)
            recordings.append((context, each.finding))
            events_in_company += [(np.append(row, context), sound) for row, sound in each.events]
    return Calibrations(
        lone_phase,
        fit_calibration(recordings, FINDINGS),
        fit_calibration(events_in_company, SOUNDS),
    )


def _score(example: Example, hmms: PhaseHmms) -> _Scored:
    return _Scored(
        example.labels.finding,
        phase_ratios(hmms, example.features, example.breaths.spans),
        [(hmms.ratios(frames), sound) for sound, frames in example.events],
    )


def _person(example: Example) -> tuple[str, str]:
    return example.labels.dataset, example.labels.person


def _fit(examples: Sequence[Example]) -> PhaseHmms:
    events = [event for example in examples for event in example.events]
    return fit_hmms([[frames for kind, frames in events if kind == sound] for sound in SOUNDS])


def _description(examples: Sequence[Example]) -> str:
    recordings = Counter(example.labels.dataset for example in examples)
    people = Counter(dataset for dataset, _ in {_person(example) for example in examples})
    parts = [f"{name}: {n} recordings of {people[name]} people" for name, n in recordings.items()]
    if simulated := sum(example.simulated for example in examples):
        parts.append(f"{simulated} of the recordings are simulated")
    return "; ".join(parts)
