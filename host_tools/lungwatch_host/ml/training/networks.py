"""Training networks on several groups of recordings, and keeping them so as not to repeat it."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from lungwatch.analysis.networks.model import Networks
from lungwatch.analysis.networks.network import Network
from lungwatch.errors import naming
from lungwatch.files.documents import Format
from lungwatch_host.ml.training.breath_lessons import BreathLessons
from lungwatch_host.ml.training.examples import Takes, takes_of
from lungwatch_host.ml.training.fitting import fit
from lungwatch_host.ml.training.settings import Settings
from lungwatch_host.ml.training.sound_lessons import SoundLessons
from lungwatch_host.ml.training.sources import Source
from lungwatch_host.parallel import Tick, in_parallel

_KEPT = Format("trained network", 1, Network)
_FEWEST_UPDATES_AN_EPOCH = 20


@dataclass(frozen=True, eq=False)
class _Job:
    lessons: type[SoundLessons] | type[BreathLessons]
    sources: list[Source]
    updates: int
    name: str  # a digest of all that decides the result


def train_networks(
    groups: Sequence[Sequence[Source]], settings: Settings, keep: Path | None
) -> list[Networks]:
    """One pair for each group."""
    everyone = list(dict.fromkeys(source for group in groups for source in group))
    digests = {source: source.digest for source in everyone}
    pairs = [
        [_job(lessons, group, settings, digests) for lessons in (BreathLessons, SoundLessons)]
        for group in groups
    ]
    jobs = {job.name: job for pair in pairs for job in pair}
    ready = {}
    if keep:
        with naming(keep):
            keep.mkdir(parents=True, exist_ok=True)
        ready = {name: _KEPT.read(keep / name) for name in jobs if (keep / name).exists()}
    # The longest first, so that the cores finish together.
    due = sorted((jobs[name] for name in jobs if name not in ready), key=lambda job: -job.updates)
    takes = _all_takes(everyone, settings.seed) if due else {}

    def trained(job: _Job, tick: Tick) -> Network:
        lessons = job.lessons([(source, takes[source]) for source in job.sources], settings.seed)
        network = fit(lessons.plan, lessons.loss, job.updates, settings.seed, tick)
        if keep:
            _KEPT.write(keep / job.name, network)
        return network

    networks = in_parallel(trained, due, "Training", sum(job.updates for job in due))
    ready |= {job.name: network for job, network in zip(due, networks, strict=True)}
    return [Networks(*(ready[job.name] for job in pair)) for pair in pairs]


def _job(
    lessons: type[SoundLessons] | type[BreathLessons],
    group: Sequence[Source],
    settings: Settings,
    digests: dict[Source, bytes],
) -> _Job:
    sources = sorted(filter(lessons.learns_from, group), key=digests.__getitem__)
    an_epoch = max(lessons.updates_an_epoch(sources), _FEWEST_UPDATES_AN_EPOCH)
    updates = round(settings.epochs * an_epoch)
    recipe = repr((version("lungwatch"), lessons.plan, updates, settings.seed)).encode()
    digest = hashlib.sha256(recipe + b"".join(digests[source] for source in sources)).hexdigest()
    return _Job(lessons, sources, updates, f"{digest[:20]}.json")


def _all_takes(sources: Sequence[Source], seed: int) -> dict[Source, Takes]:
    alike = Counter((each.labels.dataset, each.labels.finding) for each in sources)

    def made(source: Source, tick: Tick) -> Takes:
        tick()
        return takes_of(source, alike[source.labels.dataset, source.labels.finding], seed)

    return dict(zip(sources, in_parallel(made, sources, "Augmenting", len(sources)), strict=True))
