"""What the owner of a device with no clinic has set on its page, in a clinic's place."""

from dataclasses import dataclass, field

from msgspec.structs import replace

from lungwatch.baseline.placement import label_of
from lungwatch.errors import printable
from lungwatch.files.documents import Format
from lungwatch.limits import MAX_LABEL_CHARACTERS
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.triage.limits import AgeGroup
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_device.config.device import DeviceConfig, MicrophoneSound, SensorSource


@dataclass(frozen=True)
class OwnCare:
    """None is as the configuration has it."""

    age_group: AgeGroup | None = None
    microphone: str | None = None
    plan: CarePlan = field(default_factory=CarePlan)
    limits: OwnLimits = field(default_factory=OwnLimits)  # those that their doctor gave them

    def applied_to(self, config: DeviceConfig) -> DeviceConfig:
        source = config.source
        if self.microphone and microphone_of(config) not in (None, self.microphone):
            assert isinstance(source, SensorSource)
            sound, sensor = MicrophoneSound(self.microphone), sensor_name(self.microphone)
            source = replace(source, sound=sound, sensor=sensor)
        return replace(config, source=source, age_group=self.age_group or config.age_group)


def microphone_of(config: DeviceConfig) -> str | None:
    source = config.source
    if isinstance(source, SensorSource) and isinstance(source.sound, MicrophoneSound):
        return source.sound.name
    return None


def sensor_name(microphone: str) -> str:
    """So that each microphone gets a baseline of its own."""
    return label_of(printable(microphone).lower()[:MAX_LABEL_CHARACTERS])


OWN_CARE = Format("own care", 1, OwnCare)
