"""Training a pair of networks for each group of recordings, with a cache on disk."""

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
from lungwatch_host.ml.training.breath_task import BREATH_TASK
from lungwatch_host.ml.training.examples import ExampleSet, examples_of
from lungwatch_host.ml.training.fitting import Task, fit
from lungwatch_host.ml.training.settings import TrainingSettings
from lungwatch_host.ml.training.sound_task import SOUND_TASK
from lungwatch_host.ml.training.sources import Source
from lungwatch_host.parallel import Tick, in_parallel

_CACHED_NETWORK = Format("trained network", 1, Network)
_FEWEST_UPDATES_PER_EPOCH = 20


@dataclass(frozen=True, eq=False)
class _Job:
    task: Task
    sources: list[Source]
    updates: int
    name: str  # a digest of all that decides the result


def train_networks(
    groups: Sequence[Sequence[Source]], settings: TrainingSettings, keep: Path | None
) -> list[Networks]:
    """One pair for each group. Networks found in the folder `keep` are not trained again."""
    all_sources = list(dict.fromkeys(source for group in groups for source in group))
    digests = {source: source.digest for source in all_sources}
    pairs = [
        [_job(task, group, settings, digests) for task in (BREATH_TASK, SOUND_TASK)]
        for group in groups
    ]
    jobs = {job.name: job for pair in pairs for job in pair}
    ready = {}
    if keep:
        with naming(keep):
            keep.mkdir(parents=True, exist_ok=True)
        ready = {name: _CACHED_NETWORK.read(keep / name) for name in jobs if (keep / name).exists()}
    # The longest first, so that the cores finish together.
    due = sorted((jobs[name] for name in jobs if name not in ready), key=lambda job: -job.updates)
    examples = _make_examples(all_sources, settings.seed) if due else {}

    def train(job: _Job, tick: Tick) -> Network:
        own_examples = {source: examples[source] for source in job.sources}
        loss = job.task.make_loss(own_examples, settings.seed)
        network = fit(job.task.plan, loss, job.updates, settings.seed, tick).quantised()
        if keep:
            _CACHED_NETWORK.write(keep / job.name, network)
        return network

    networks = in_parallel(train, due, "Training", sum(job.updates for job in due))
    ready |= {job.name: network for job, network in zip(due, networks, strict=True)}
    return [Networks(*(ready[job.name] for job in pair)) for pair in pairs]


def _job(
    task: Task, group: Sequence[Source], settings: TrainingSettings, digests: dict[Source, bytes]
) -> _Job:
    sources = sorted(filter(task.learns_from, group), key=digests.__getitem__)
    per_epoch = max(task.updates_per_epoch(sources), _FEWEST_UPDATES_PER_EPOCH)
    updates = round(settings.epochs * per_epoch)
    recipe = repr((version("lungwatch"), task.plan, updates, settings.seed)).encode()
    digest = hashlib.sha256(recipe + b"".join(digests[source] for source in sources)).hexdigest()
    return _Job(task, sources, updates, f"{digest[:20]}.json")


def _make_examples(sources: Sequence[Source], seed: int) -> dict[Source, ExampleSet]:
    kind_counts = Counter((each.labels.dataset, each.labels.finding) for each in sources)

    def make(source: Source, tick: Tick) -> ExampleSet:
        tick()
        return examples_of(source, kind_counts[source.labels.dataset, source.labels.finding], seed)

    return dict(zip(sources, in_parallel(make, sources, "Augmenting", len(sources)), strict=True))
