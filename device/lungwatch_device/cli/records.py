"""What the device holds, for its owner: readings and baselines."""

from collections.abc import Iterator

from lungwatch.baseline.placement import Placement, label_of, placement_of
from lungwatch.baseline.rescoring import recording_key
from lungwatch.baseline.stored import DAYS_TO_ESTABLISH, BaselineContent
from lungwatch.errors import InputError, printable
from lungwatch.protocol.messages import HIGHEST_COUNT, READING
from lungwatch_device.config.adjustments import in_force
from lungwatch_device.config.device import DeviceConfig, SensorSource
from lungwatch_device.measurement.summary import summary_of
from lungwatch_device.storage.calm_log import CalmLog
from lungwatch_device.storage.database import stored_readings
from lungwatch_device.storage.features import FeatureFolder
from lungwatch_device.storage.outbox import OUTBOX
from lungwatch_device.storage.own_baselines import OwnBaselines
from lungwatch_device.storage.updates import ReadOnlyStorage, load_updates

_HOUR_S = 3600


def reading_lines(provisioned: DeviceConfig, count: int, as_json: bool) -> Iterator[str]:
    """Only the present patient's: an earlier one's may still be waiting to be sent."""
    if count < 1:
        raise InputError(f"--count must be at least 1, got {count}")
    config = in_force(provisioned, load_updates(provisioned, ReadOnlyStorage))
    has_any = False
    for reading in stored_readings(config.state_folder / OUTBOX, min(count, HIGHEST_COUNT)):
        if reading.assignment_id != config.assignment_id:
            continue
        has_any = True
        if as_json:
            yield READING.encode(reading).decode()
        else:
            date = reading.taken.trusted_date
            when = f"{date.astimezone():%Y-%m-%d %H:%M}" if date else "undated"
            yield f"{reading.sequence:5}  {when:16}  {summary_of(reading)}"
    if not has_any and not as_json:
        yield "There are no readings."


def baseline_lines(provisioned: DeviceConfig) -> Iterator[str]:
    installed = load_updates(provisioned, ReadOnlyStorage)
    config = in_force(provisioned, installed)
    stored_keys = FeatureFolder(config.state_folder, config.assignment_id).stored_keys
    own, entries = OwnBaselines(config.state_folder), CalmLog(config.state_folder).entries
    given = installed.baseline.content if installed else own
    placements = [*_placements(config), *(x.placement for x in (given.contents if given else []))]
    for placement in dict.fromkeys(placements):
        _, content = given.fitting(placement) if given else (None, None)
        if content:
            yield f"{placement}: {_describe(content, stored_keys)}"
            if not installed:
                yield f"  Its file is {printable(own.path_of(placement))}"
        elif installed:
            yield f"{placement}: the clinic has sent no baseline."
        elif own.has_had(placement):
            yield f"{placement}: its baseline cannot be used."
        else:
            times_s = [each.time_s for each in entries if each.placement == placement] or [0]
            count = sum(each.placement == placement for each in entries)
            yield (
                f"{placement}: no baseline yet. It needs calm readings on {DAYS_TO_ESTABLISH} "
                f"days, and has {count} usable reading(s) over "
                f"{(max(times_s) - min(times_s)) / _HOUR_S:.0f} hours."
            )
    if not installed:
        yield from own.faults


def baseline_faults(config: DeviceConfig) -> list[str]:
    return OwnBaselines(config.state_folder).faults


def forget(config: DeviceConfig, site: str | None) -> str:
    """A site's paced part goes with it."""
    own, calm_log = OwnBaselines(config.state_folder), CalmLog(config.state_folder)
    placements = None
    if site is not None:
        known = _placements(config) + [each.placement for each in own.contents]
        placements = [x for x in known if label_of(site) in (x.site, x.unpaced().site)]
        if not placements:
            names = ", ".join(sorted({each.site for each in known if each.site})) or "none"
            raise InputError(printable(f"there is no site '{label_of(site)}'; it has {names}"))
    calm_log.clear(placements)
    count = own.give_up(placements)
    return f"Gave up {count} baseline(s). The count of calm days starts again."


def _placements(config: DeviceConfig) -> list[Placement]:
    source, pace = config.source, config.measuring.paced_per_min
    if not isinstance(source, SensorSource):
        return [placement_of(source.site, source.sensor)]
    paced = [source.placements[-1].paced(pace)] if pace else []
    return source.placements + paced


def _describe(content: BaselineContent, stored_keys: set[str]) -> str:
    count = len(content.recordings)
    days = f" from {content.days[0]} to {content.days[-1]}" if content.days else ""
    rates = [each.rate_per_min for each in content.recordings if each.rate_per_min]
    is_paced = content.recordings[0].is_paced
    at = f", at rates of {min(rates):.0f} to {max(rates):.0f}" if rates and not is_paced else ""
    sentences = [f"a baseline of {count} recording(s){days}{at}."]
    if content.states:
        sentences.append(f"Its prototypes: {', '.join(each.name for each in content.states)}.")
    if content.samples:
        sentences.append("It holds samples for a new model to score.")
    else:
        kept = sum(recording_key(each) in stored_keys for each in content.recordings)
        sentences.append(f"The features of {kept} are kept for a new model to score.")
    return printable(" ".join(sentences))
