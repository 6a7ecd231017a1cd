"""A patient's usual breath sound, as it is stored. It holds spectra and figures, never audio."""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from lungwatch.airflow.by_phase import PhaseWeights, pool_calibrations
from lungwatch.analysis import front_end
from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.prototypes import Prototype
from lungwatch.baseline.rescoring import FeatureSample
from lungwatch.baseline.states import WELL, StatePrototype
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.limits import MAX_BASELINE_RECORDINGS, MAX_BASELINE_SAMPLE_S, MAX_PROTOTYPES

DAYS_TO_ESTABLISH = 3
Day = Annotated[str, msgspec.Meta(pattern=r"\A\d{4}-\d\d-\d\d\Z")]
Standing = Literal["provisional", "established"]
_SOUND_NAMES = {"continuous": "wheeze", "discontinuous": "crackles", "both": "wheeze and crackles"}


@dataclass(frozen=True)
class LeftOut:
    """A recording that was not used. It goes by number, since a file may be named for a patient."""

    number: int  # among the files given, from 1; or of the reading
    reason: str


@dataclass(frozen=True, kw_only=True)
class BaselineContent:
    front_end_version: int
    model_version: str
    placement: Placement = UNNAMED
    recordings: Annotated[
        tuple[Profile, ...], msgspec.Meta(min_length=1, max_length=MAX_BASELINE_RECORDINGS)
    ]
    days: tuple[Day, ...] = ()  # on which they were made, as far as is known
    left_out: tuple[LeftOut, ...] = ()
    # The states other than the well one, which is that of `recordings`.
    states: Annotated[tuple[StatePrototype, ...], msgspec.Meta(max_length=MAX_PROTOTYPES - 1)] = ()
    # For Broersen and de Waele's published detector, which answers if there are no `states`.
    prototypes: Annotated[tuple[Prototype, ...], msgspec.Meta(max_length=MAX_PROTOTYPES)] = ()
    samples: tuple[FeatureSample, ...] = ()  # for a new model to score again
    patient_id: str | None = None  # if a clinic made it from their readings

    def __post_init__(self) -> None:
        names = [prototype.name for prototype in self.prototypes]
        if len(names) == 1 or len(set(names)) < len(names):
            raise ValueError("named prototypes come in twos or more, each with its own name")
        if len({WELL, *(state.name for state in self.states)}) <= len(self.states):
            raise ValueError(f"each state has its own name, and '{WELL}' is that of the baseline")
        sampled_s = sum(each.duration_s for sample in self.samples for each in sample.chunks)
        if sampled_s > MAX_BASELINE_SAMPLE_S:
            raise ValueError(
                f"expected samples of up to {MAX_BASELINE_SAMPLE_S} s, got {sampled_s:.0f}"
            )

    @property
    def simulated(self) -> bool:
        return any(recording.simulated for recording in self.recordings)

    @property
    def standing(self) -> Standing:
        return "established" if len(set(self.days)) >= DAYS_TO_ESTABLISH else "provisional"

    @property
    def airflow(self) -> PhaseWeights | None:
        return pool_calibrations([recording.airflow for recording in self.recordings])

    @property
    def warning(self) -> str | None:
        findings = [each.finding for each in self.recordings if each.finding != "normal"]
        if not findings:
            return None
        sounds = _SOUND_NAMES[findings[0] if len(set(findings)) == 1 else "both"]
        found = f"{sounds} in {len(findings)} of {len(self.recordings)} recordings"
        if 2 * len(findings) > len(self.recordings):
            return f"{found}: if that is usual, only more of it counts as a change"
        return f"{found}: too few to be usual, so it will count as a change"

    def check_front_end(self) -> None:
        if self.front_end_version != front_end.VERSION:
            raise InputError(
                f"enrolled with front end {self.front_end_version}, "
                f"this release has {front_end.VERSION}; enrol a new baseline"
            )


BASELINE = Format("baseline", 1, BaselineContent, is_user_edited=True)
