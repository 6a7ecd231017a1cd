"""An analysis that always ends in a reading, and gives up only what is shown to be at fault."""

import logging
from dataclasses import replace

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import failed_attempt
from lungwatch.protocol.messages import Moment, Reading, as_texts
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch.protocol.updates.kinds import SignedBaseline
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.source import Measurement

_log = logging.getLogger(__name__)

ANALYSIS_FAILED = "analysis failed"


def analysed(
    measurement: Measurement, installed: InstalledUpdates, assignment_id: str, taken: Moment
) -> tuple[Reading, str | None]:
    """The reading, and what went wrong in making it, which its notes also say."""

    def tried(
        given: Measurement, model: SoundModel, baselines: SignedBaseline | None
    ) -> Reading | str:
        try:
            return reading_of(given, model, baselines, assignment_id, taken)
        except Exception as error:  # noqa: BLE001, no fault may cost the attempt
            _log.exception("The analysis failed with model %s", model.version)
            return repr(error)

    baselines = installed.baseline.content
    while True:
        model = installed.running_model
        cause = tried(measurement, model, baselines)
        if isinstance(cause, Reading):
            return cause, None
        is_suspect = installed.model.content is not None and isinstance(
            tried(measurement, default_model(), baselines), Reading
        )
        # Once more, since a passing fault, such as a lack of memory, is not the model's.
        cause = tried(measurement, model, baselines)
        if isinstance(cause, Reading):
            return cause, None
        if not is_suspect:
            break
        installed.model.fall_back(f"it failed on a recording ({cause})")

    # Wheeze and the rate are still worth having.
    if measurement.flow is not None:
        reading = tried(replace(measurement, flow=None), model, baselines)
        if isinstance(reading, Reading):
            return _noted(reading, f"the flow could not be analysed ({cause})")
    if baselines is not None:
        reading = tried(measurement, model, None)
        if isinstance(reading, Reading):
            return _noted(reading, f"the comparison with the baseline failed ({cause})")
    attempt = reading_of(replace(measurement, recording=None), model, None, assignment_id, taken)
    attempt = replace(attempt, report=failed_attempt(ANALYSIS_FAILED, model))
    return _noted(attempt, f"the analysis failed ({cause})")


def _noted(reading: Reading, fault: str) -> tuple[Reading, str]:
    return replace(reading, notes=as_texts([fault, *reading.notes])), fault
