"""An analysis that always ends in a reading, and gives up only what is shown to be at fault."""

import logging
from dataclasses import dataclass, replace

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import Examination, failed_attempt
from lungwatch.protocol.messages import Moment, Reading, as_texts
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_device.measurement.baselines import BaselineSet, running_model
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.source import Measurement

_log = logging.getLogger(__name__)

ANALYSIS_FAILED = "analysis failed"


@dataclass(frozen=True)
class Analysis:
    reading: Reading
    examination: Examination | None = None  # None if no sound was analysed
    fault: str | None = None  # what went wrong, which the reading's notes also say


def analyse_with_fallbacks(
    measurement: Measurement,
    installed: InstalledUpdates | None,
    baselines: BaselineSet | None,
    assignment_id: str,
    taken: Moment,
) -> Analysis:
    """`installed` is None on a device with no clinic, which has only the built-in model."""

    def analyse(
        given: Measurement, model: SoundModel, against: BaselineSet | None
    ) -> Analysis | Exception:
        examined: list[Examination] = []
        try:
            reading = reading_of(given, model, against, assignment_id, taken, examined.append)
            return Analysis(reading, examined[0] if examined else None)
        except Exception as error:  # noqa: BLE001, no fault may cost the attempt
            _log.exception("The analysis failed with model %s", model.version)
            # Its frames would keep the analysis's arrays alive, and memory may be what ran out.
            return error.with_traceback(None)

    while True:
        model = running_model(installed)
        result = analyse(measurement, model, baselines)
        if isinstance(result, Analysis):
            return result
        does_built_in_model_work = False
        if installed and installed.model.content is not None:
            with_built_in = analyse(measurement, default_model(), baselines)
            does_built_in_model_work = isinstance(with_built_in, Analysis)
            del with_built_in  # memory may be what ran out
        # Once more, since a passing fault, such as a lack of memory, is not the model's.
        result = analyse(measurement, model, baselines)
        if isinstance(result, Analysis):
            return result
        cause = repr(result)
        if not (installed and does_built_in_model_work):
            break
        installed.model.fall_back(f"it failed on a recording ({cause})")

    # Wheeze and the rate are still worth having.
    if measurement.flow is not None:
        result = analyse(replace(measurement, flow=None), model, baselines)
        if isinstance(result, Analysis):
            return _with_fault(result, f"the flow could not be analysed ({cause})")
    if baselines and baselines.contents:
        result = analyse(measurement, model, None)
        if isinstance(result, Analysis):
            return _with_fault(result, f"the comparison with the baseline failed ({cause})")
    attempt = reading_of(replace(measurement, recording=None), model, None, assignment_id, taken)
    attempt = replace(attempt, report=failed_attempt(ANALYSIS_FAILED, model))
    return _with_fault(Analysis(attempt), f"the analysis failed ({cause})")


def _with_fault(analysis: Analysis, fault: str) -> Analysis:
    notes = as_texts([fault, *analysis.reading.notes])
    return replace(analysis, reading=replace(analysis.reading, notes=notes), fault=fault)
