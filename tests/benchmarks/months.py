"""False alerts and caught worsenings over simulated months, through analysis and the rule.

python -m tests.benchmarks.months DATA

Each recording has its own placement, gain and noise, which vary as much as they do between
SPRSound's normal repeats, and for some patients its own rate. Some also hold real rubbing and
voices, from recordings labelled poor. A second recording shares all but its breaths and some of its
rate with the first.
"""

import sys
from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import islice, permutations
from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ, Channel
from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.score import change_from
from lungwatch.baseline.spectra import as_model, average
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.pipeline import examine
from lungwatch.triage.concerns import Observation, concerns_in
from lungwatch.triage.limits import limits_for_age
from lungwatch.triage.rule import DAY_S, advance
from lungwatch_host import synthetic_chest
from lungwatch_host.clinic.alerts.alert_state import AlertState, alerting_episodes, assess
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.evaluation import scores
from lungwatch_host.parallel import in_parallel
from tests.benchmarks.cross_validated import show
from tests.benchmarks.repeats import loud_and_quiet_db, repeats

# The rule was set on others, numbered from 1000.
VARYING_RATE, STEADY_RATE = range(40), range(100, 120)
A_DAY, ENROLLING_DAYS, WELL_DAYS, WORSE_DAYS = 2, 4, 30, 2
DISTURBED_SHARE = 0.05
# Of the logarithm of the rate, between SPRSound's normal repeats, and between those made close
# together. They are fixed, so that a change to how the rate is measured does not move the task.
RATE_SD, RATE_SD_IN_SITTING = 0.134, 0.088
USUAL_RATES = {8: (16, 22), 60: (12, 20)}  # by age
KNOTS_HZ = np.geomspace(100, 1600, 9)
WORSENINGS = ("wheeze", "crackles", "harsh and fast")


@dataclass(frozen=True)
class Variation:
    """Standard deviations of one recording about its child's mean."""

    response_db: np.ndarray  # a covariance, at KNOTS_HZ
    gain_db: float
    noise_db: float
    log_rate: float


def variation_of(groups):
    def deviations(measure, groups):
        values = [np.array(list(map(measure, group))) for group in groups if len(group) > 1]
        return np.concatenate([(v - v.mean(axis=0)) / np.sqrt(1 - 1 / len(v)) for v in values])

    def response_db(repeat):
        model = as_model(average(repeat.profile.models_of("inspiration")))
        return 10 * np.log10(model.spectrum(KNOTS_HZ, RATE_HZ))

    return Variation(
        np.cov(deviations(response_db, groups).T),
        deviations(lambda r: r.loud_db, groups).std(),
        deviations(lambda r: r.quiet_db - r.loud_db, groups).std(),
        RATE_SD,
    )


def recorded(chest, variation, disturbances, random, again=None):
    """`again` is the chance in a second recording, which replays `random` from the first."""
    noise = 10 ** (random.normal(0, variation.noise_db) / 20)
    log_rate = random.normal(0, variation.log_rate)
    if again:
        shared = 1 - (RATE_SD_IN_SITTING / RATE_SD) ** 2
        log_rate = shared * log_rate + again.normal(0, variation.log_rate * np.sqrt(1 - shared**2))
    today = replace(
        chest,
        rate_per_min=chest.rate_per_min * np.exp(log_rate),
        noise=chest.noise * noise,
        rumble=chest.rumble * noise,
    )
    sound = synthetic_chest.simulate(today, 30, random.integers(1 << 31) + bool(again)).sound
    gains_db = random.multivariate_normal(0 * KNOTS_HZ, variation.response_db)
    hz = np.fft.rfftfreq(len(sound), 1 / synthetic_chest.RATE_HZ)
    gains_db = np.interp(hz, KNOTS_HZ, gains_db) + random.normal(0, variation.gain_db)
    sound = np.fft.irfft(np.fft.rfft(sound) * 10 ** (gains_db / 20), len(sound))
    channel = Channel(synthetic_chest.RATE_HZ)
    channel.feed(np.rint(np.clip(sound, -1, 1) * 32767).astype(np.int32) * (FULL_SCALE >> 15))
    recording = channel.finish(simulated=True)
    if random.random() >= DISTURBED_SHARE:
        return recording
    # Several, since one in a loop would have a rhythm.
    chosen = (disturbances[index] for index in random.permutation(len(disturbances)))
    alike = [each / 10 ** (loud_and_quiet_db(each)[1] / 20) for each in islice(chosen, 8)]
    other = 1e4 * np.concatenate(alike)[: len(recording.sound)]
    gain = 10 ** ((loud_and_quiet_db(recording.sound)[1] - loud_and_quiet_db(other)[1]) / 20)
    mixed = np.clip(recording.sound + gain * other, -FULL_SCALE, FULL_SCALE)
    return replace(recording, sound=mixed.astype(np.int32))


def worsened(chest, kind, random):
    """Half way on the first day, and all the way on the second."""
    faster, added = {
        "wheeze": (random.uniform(0.1, 0.4), {"wheeze": random.uniform(0.3, 0.8)}),
        "crackles": (random.uniform(0.1, 0.4), {"crackles": random.uniform(0.5, 1)}),
        "harsh and fast": (random.uniform(0.4, 0.7), {"corner_hz": 0.5 * chest.corner_hz}),
    }[kind]
    added["rate_per_min"] = faster * chest.rate_per_min
    return [
        replace(chest, **{name: getattr(chest, name) + share * by for name, by in added.items()})
        for share in np.repeat(np.arange(1, WORSE_DAYS + 1) / WORSE_DAYS, A_DAY)
    ]


def age_of(patient):
    return list(USUAL_RATES)[patient % 2]


def months_of(patient, variation, disturbances, model):
    """Sittings while well and in each worsening, and the profiles that were enrolled."""
    random, again = np.random.default_rng(patient), np.random.default_rng([patient, 2])
    chest = synthetic_chest.Chest(
        rate_per_min=random.uniform(*USUAL_RATES[age_of(patient)]),
        corner_hz=random.uniform(160, 260),
        wheeze_hz=random.uniform(200, 700),
        rumble=random.uniform(0.2, 0.6),
        noise=random.uniform(0.002, 0.02),
        crackles=0.5 * (patient % 5 == 0),  # one in five always has them
    )

    def examined(chest, random, again=None):
        found = examine(recorded(chest, variation, disturbances, random, again), model)
        return found.report, found.profile if found.report.quality.usable else None

    enrolling = [examined(chest, random)[1] for _ in range(A_DAY * ENROLLING_DAYS)]
    candidates = [Candidate(n, profile, None) for n, profile in enumerate(enrolling) if profile]
    usual = baseline_of(candidates, "", UNNAMED).recordings

    def scored(report, profile):
        if profile is None:
            return report
        return replace(report, change=change_from(usual, profile, report.phases))

    def sitting(chest):
        """Its report, and a second one wherever the device might ask for it."""
        same = deepcopy(random)
        first = scored(*examined(chest, random))
        if concerns_in(Observation("", 0, None, first, limits_for_age(age_of(patient)))):
            return first, scored(*examined(chest, same, again))
        return (first,)

    well = [sitting(chest) for _ in range(A_DAY * WELL_DAYS)]
    worse = {kind: list(map(sitting, worsened(chest, kind, random))) for kind in WORSENINGS}
    return well, worse, [each.profile for each in candidates]


def alerts_of(age_years, sittings, answers):
    """For each day, the concerns that raised an alert, and those that made one worse.

    `answers` says whether the patient makes the second recording when the device asks for it.
    """
    state, limits, is_open = AlertState(), limits_for_age(age_years), False
    days = [{"raised": [], "worsened": []} for _ in range(len(sittings) // A_DAY)]

    def tell(day, now_s, new=()):
        nonlocal state, is_open
        assessment = assess(state, alerting_episodes(state, now_s), new)
        state = replace(state, told=assessment.told)
        day["worsened" if is_open else "raised"] += [
            each.latest for each in assessment.new_or_worse
        ]
        is_open = bool(assessment.alerting)

    for number, reports in enumerate(sittings):
        day, time_s = days[number // A_DAY], number * DAY_S / A_DAY
        for attempt, report in enumerate(reports):
            if attempt and not (answers and state.triage.awaiting_second_recording):
                break
            seen = Observation(f"{number}.{attempt}", time_s + 60 * attempt, None, report, limits)
            state = replace(state, triage=advance(state.triage, seen))
            tell(day, seen.time_s, concerns_in(seen))
        tell(day, time_s + DAY_S / A_DAY - 1)
    return days


def show_likeness(title, groups):
    pairs = [pair for group in groups for pair in permutations(group, 2)]
    changes = [change_from([first], probe, probe.phases) for first, probe in pairs]
    errors = [each.model_error for each in changes if each.model_error is not None]
    flagged = np.mean([each.changed for each in changes])
    middle, high = np.percentile(errors, [50, 90])
    print(
        f"{title} well pairs: ME {middle:.0f} (90th percentile {high:.0f}), {flagged:.1%} flagged"
    )


def variation_and_disturbances(data):
    recordings = read_corpus(data).recordings
    groups = repeats(recordings, defaultdict(default_model))
    normal = [[each for each in group if each.label == "normal"] for group in groups]
    variation = variation_of(normal)
    print(replace(variation, response_db=np.sqrt(np.diag(variation.response_db)).round(1)))
    show_likeness("Real", [[each.profile for each in group] for group in normal])
    sounds = (read_recording(each.path).sound for each in recordings if each.is_poor)
    return variation, [each for each in sounds if len(each) >= 4 * RATE_HZ]


def simulated(patients, variation, disturbances):
    def work(patient, tick):
        tick()
        own = replace(variation, log_rate=0) if patient in STEADY_RATE else variation
        return months_of(patient, own, disturbances, default_model())

    return dict(
        zip(patients, in_parallel(work, patients, "Simulating", len(patients)), strict=True)
    )


def report(months, answers):
    print(f"\nThe patient {'makes' if answers else 'never makes'} the second recording")
    days = [
        (str(patient), day)
        for patient, (well, _, _) in months.items()
        for day in alerts_of(age_of(patient), well, answers)
    ]
    show("well days with an alert", scores.share([(p, bool(day["raised"])) for p, day in days]))
    print("    for", dict(Counter(each.kind for _, day in days for each in day["raised"])))
    show("with one raised or worsened", scores.share([(p, any(day.values())) for p, day in days]))
    # A worsening starts with no concern, so that no false alert can pass for catching it.
    caught = [
        (
            str(patient),
            kind,
            any(day["raised"] for day in alerts_of(age_of(patient), each, answers)),
        )
        for patient, (_, worse, _) in months.items()
        for kind, each in worse.items()
    ]
    for kinds in (WORSENINGS, *([kind] for kind in WORSENINGS)):
        rows = [(patient, is_caught) for patient, kind, is_caught in caught if kind in kinds]
        show(f"caught within {WORSE_DAYS} days ({', '.join(kinds)})", scores.share(rows))


def main():
    variation, disturbances = variation_and_disturbances(Path(sys.argv[1]))
    for title, patients in (("Steady rate", STEADY_RATE), ("Varying rate", VARYING_RATE)):
        print(f"\n==== {title}")
        months = simulated(patients, variation, disturbances)
        show_likeness("Simulated", [enrolled for _, _, enrolled in months.values()])
        for answers in (True, False):
            report(months, answers)


if __name__ == "__main__":
    main()
