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


def analyse_with_fallbacks(
    measurement: Measurement, installed: InstalledUpdates, assignment_id: str, taken: Moment
) -> tuple[Reading, str | None]:
    """The reading, and what went wrong in making it, which its notes also say."""

    def analyse(
        given: Measurement, model: SoundModel, baselines: SignedBaseline | None
    ) -> Reading | Exception:
        try:
            return reading_of(given, model, baselines, assignment_id, taken)
        except Exception as error:  # noqa: BLE001, no fault may cost the attempt
            _log.exception("The analysis failed with model %s", model.version)
            # Its frames would keep the analysis's arrays alive, and memory may be what ran out.
            return error.with_traceback(None)

    baselines = installed.baseline.content
    while True:
        model = installed.running_model
        result = analyse(measurement, model, baselines)
        if isinstance(result, Reading):
            return result, None
        does_built_in_model_work = False
        if installed.model.content is not None:
            with_built_in = analyse(measurement, default_model(), baselines)
            does_built_in_model_work = isinstance(with_built_in, Reading)
        # Once more, since a passing fault, such as a lack of memory, is not the model's.
        result = analyse(measurement, model, baselines)
        if isinstance(result, Reading):
            return result, None
        cause = repr(result)
        if not does_built_in_model_work:
            break
        installed.model.fall_back(f"it failed on a recording ({cause})")

    # Wheeze and the rate are still worth having.
    if measurement.flow is not None:
        reading = analyse(replace(measurement, flow=None), model, baselines)
        if isinstance(reading, Reading):
            return _with_fault(reading, f"the flow could not be analysed ({cause})")
    if baselines is not None:
        reading = analyse(measurement, model, None)
        if isinstance(reading, Reading):
            return _with_fault(reading, f"the comparison with the baseline failed ({cause})")
    attempt = reading_of(replace(measurement, recording=None), model, None, assignment_id, taken)
    attempt = replace(attempt, report=failed_attempt(ANALYSIS_FAILED, model))
    return _with_fault(attempt, f"the analysis failed ({cause})")


def _with_fault(reading: Reading, fault: str) -> tuple[Reading, str]:
    return replace(reading, notes=as_texts([fault, *reading.notes])), fault
