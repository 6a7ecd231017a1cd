"""Prototypes of a patient's states, such as well and obstructed, and today's place among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import Annotated, TypeVar

import msgspec
import numpy as np

from lungwatch.analysis.report import Nearest
from lungwatch.baseline import sliding
from lungwatch.baseline.new_sound import BURSTS, TONES
from lungwatch.baseline.placement import Label, label_of
from lungwatch.baseline.profile import Profile, Reflection
from lungwatch.baseline.reference import ScorePart
from lungwatch.baseline.sliding import ErrorSummary
from lungwatch.baseline.spectra import BLOCK_SAMPLES, average
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats
from lungwatch.kernels.lattice import model_error
from lungwatch.limits import MAX_BASELINE_RECORDINGS, MAX_PROTOTYPES

WELL, OBSTRUCTED = "well", "obstructed"
_Recording = TypeVar("_Recording")

# Tones go by their reciprocal, since a loud wheeze varies far more than plain breath does.
_TONE_SCALE, _BURST_SCALE = 50, 0.22
# Small, since the stethoscope moves. It decides between states whose tones and bursts are alike.
_SPECTRUM_WEIGHT = 0.075
# Two recordings of one well child seldom lie further apart than this.
_DISTINCT = 0.5
_CHANCE_ERROR, _MOST_DOUBT = 32, 300
_FULL_SIZE = 0.9  # of the score's part, so that it takes another sign to make a change


@dataclass(frozen=True)
class StatePrototype:
    """It comes from no network, so it holds under any model."""

    name: Label
    recordings: Annotated[int, msgspec.Meta(ge=1, le=MAX_BASELINE_RECORDINGS)]
    reflection: Reflection  # the average AR model of all their phases
    errors: ErrorSummary | None  # None if older software made the recordings' profiles


def named_states(
    well: Sequence[_Recording], others: Sequence[tuple[str, Sequence[_Recording]]]
) -> list[tuple[str, Sequence[_Recording]]]:
    """The states that get a prototype: none, if there is no other to tell the well one from."""
    if len(others) >= MAX_PROTOTYPES:
        raise InputError(
            f"a baseline takes up to {MAX_PROTOTYPES - 1} other states, got {len(others)}"
        )
    states = {WELL: well}
    for name, recordings in others:
        label = label_of(name)
        if label in states:
            raise InputError(f"there is already a prototype named '{label}'")
        if not recordings:
            raise InputError(f"the prototype '{label}' needs at least one recording, got none")
        if len(recordings) > MAX_BASELINE_RECORDINGS:
            raise InputError(
                f"the prototype '{label}' takes up to {MAX_BASELINE_RECORDINGS} recordings, "
                f"got {len(recordings)}"
            )
        states[label] = recordings
    return list(states.items()) if others else []


def state_prototype(name: str, profiles: Sequence[Profile]) -> StatePrototype:
    models = np.array(
        [each.reflection for profile in profiles for each in profile.phases], np.int32
    )
    known = [each.errors for each in profiles if each.errors]
    errors = sliding.pooled(known) if known else None
    return StatePrototype(name, len(profiles), tuple(average(models).tolist()), errors)


def separation(well: StatePrototype, other: StatePrototype) -> float:
    """From 0 to 1, where the model error tells the other state from the well one."""
    rise = np.maximum(_position(other, well) - _position(well, well), 0)
    return min(float(np.hypot(*rise)) / _DISTINCT, 1)


def nearest_state(
    well: StatePrototype, others: Sequence[StatePrototype], today: Profile
) -> tuple[Nearest, ScorePart]:
    """The part grows on the way from the well state to another, and never falls beyond it."""
    own = state_prototype("today", [today])
    errors = {each.name: _error(each, own, well) for each in (well, *others)}
    # Between states that differ only as a moved stethoscope would, no answer may seem clear.
    rival = min(others, key=lambda each: errors[each.name])
    doubt = _MOST_DOUBT * (1 - separation(well, rival)) ** 2
    nearest = nearest_by({name: error + doubt for name, error in errors.items()})
    start, parts = _position(well, well), []
    for each in others:
        rise = np.maximum(_position(each, well) - start, 0)
        gone = np.minimum(_position(own, well) - start, rise)
        progress = max(float((gone * rise).sum() / max((rise * rise).sum(), 1e-9)), 0)
        size = _FULL_SIZE * progress * separation(well, each)
        how = "nearer to" if nearest.name == each.name and nearest.is_clear else "moving towards"
        parts.append(ScorePart(size, f"{how} this patient's {each.name} sound"))
    return nearest, max(parts)


def nearest_by(errors: dict[str, float]) -> Nearest:
    """The first wins a tie."""
    first, second = sorted(errors, key=errors.__getitem__)[:2]
    # Estimating one parameter adds 1 to ME by chance, so a smaller ME means nothing.
    ratio = max(errors[second], 1) / max(errors[first], 1)
    return Nearest(first, round(ratio, 2), {name: round(each, 1) for name, each in errors.items()})


def _error(prototype: StatePrototype, today: StatePrototype, well: StatePrototype) -> float:
    """On the model error's scale, where even a right model scores something by chance."""
    apart = _position(today, well) - _position(prototype, well)
    usual, own = (np.array(each.reflection, np.int32) for each in (prototype, today))
    log_gain = log(1 + model_error(usual, own, BLOCK_SAMPLES) / BLOCK_SAMPLES)
    squares = float((apart * apart).sum()) + _SPECTRUM_WEIGHT * log_gain
    return _CHANCE_ERROR + sliding.TONE_N * squares


def _position(state: StatePrototype, well: StatePrototype) -> Floats:
    """Its tones and its bursts, each on a scale that rises with them."""
    tones, bursts = TONES.typical, BURSTS.typical
    if state.errors:
        steady_error = state.errors.steady_error(well.errors) if well.errors else 0
        tones, bursts = state.errors.tones + steady_error, state.errors.bursts
    # The reciprocal would magnify what is only chance.
    return np.array([-_TONE_SCALE / max(tones, _CHANCE_ERROR), _BURST_SCALE * log(bursts)])
