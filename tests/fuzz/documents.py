"""Baselines, which are also compared with, and messages, which also pass the host's door."""

from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import msgspec

from lungwatch import InputError
from lungwatch.api.enrolment import DatedExamination, baseline_from
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.flow_logs import read_flow
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.protocol import messages, orders, topics
from lungwatch.protocol.link import Message
from lungwatch_host.simulation.files import write_flow
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from lungwatch_host.worker.ingest.parsing import parse
from tests import samples
from tests.fuzz.mutation import mutated_json
from tests.fuzz.targets import Target


def _examined(scratch, seed, has_flow=True, **chest):
    breathing = simulate(Chest(rate_per_min=24, **chest), 15, seed)
    flow = read_flow(write_flow(scratch / "flow.csv", breathing)) if has_flow else None
    return examine(as_recording(breathing.sound), default_model(), flow)


def some_baseline(scratch, method="averaged"):
    """With flow, a calibration, prototypes and samples."""
    well = [DatedExamination(_examined(scratch, seed), f"2026-01-0{seed}") for seed in (1, 2)]
    states = [("wheezy", [DatedExamination(_examined(scratch, 3, wheeze=0.5), "2026-01-03")])]
    return baseline_from(well, default_model(), UNNAMED, states, method)._content


def baseline(scratch):
    todays = [_examined(scratch, 4), _examined(scratch, 5, has_flow=False, wheeze=0.5)]

    def run(data):
        content = BASELINE.decode(data)
        content.check_front_end()
        for each in todays:
            # The host must be able to read what a device makes of it.
            sent = messages.READING.encode(samples.reading(report=each.against(content)))
            try:
                messages.READING.decode(sent)
            except InputError as error:
                raise AssertionError(error) from None

    full = some_baseline(scratch)
    sample = full.samples[0]
    foreign = msgspec.structs.replace(sample, odds=replace(sample.odds, model_version="other"))
    seeds = [
        replace(full, samples=()),
        replace(full, samples=(), prototypes=(), recordings=full.recordings[:1]),
        replace(some_baseline(scratch, "selected"), samples=(foreign,), model_version="other"),
    ]
    return Target(list(map(BASELINE.encode, seeds)), run, mutated_json)


def message(scratch):
    formats = [messages.READING, messages.CONFIRMATION, messages.CARE]
    formats += [orders.ORDERS, orders.SETTINGS, orders.RENEWAL]

    def run(data):
        for leaf in (topics.READING, topics.STATUS, topics.AUDIO, topics.OFFLINE, "up/other"):
            parse(Message(topics.topic("device", leaf), data))
        for each in formats:
            with suppress(InputError):
                each.encode(each.decode(data))

    today = _examined(scratch, 4, wheeze=0.5, crackles=0.5)
    report = today.against(some_baseline(scratch))
    status = messages.STATUS.decode(
        samples.status_message(SimpleNamespace(id="a", device_id="d")).payload
    )
    adjustments = msgspec.convert({"times": ["08:00"], "sites": ["back"]}, orders.Adjustments)
    seeds = [
        messages.READING.encode(samples.reading(report=report, profile=today.profile)),
        messages.READING.encode(samples.reading(report=samples.UNUSABLE)),
        messages.STATUS.encode(replace(status, held=(messages.Held("model"),))),
        messages.AUDIO.encode(messages.Audio("r", "a", b"fLaC")),
        messages.OFFLINE.encode(messages.Offline("a", "stopped")),
        messages.CONFIRMATION.encode(messages.Confirmation(("r",))),
        orders.ORDERS.encode(orders.Orders("a", erased=("b",))),
        orders.SETTINGS.encode(orders.DeviceSettings(adjustments)),
    ]
    return Target(seeds, run, mutated_json)
