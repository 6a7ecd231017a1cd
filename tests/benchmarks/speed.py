"""Each kernel beside its peer, on one thread: make bench

The two take turns, and the least time of each counts. The sound is simulated, unless
LUNGWATCH_CORPUS names the public recordings.
"""

import os
import time
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import librosa
import numpy as np
import soundfile
from hmmlearn.hmm import GMMHMM
from statsmodels.tsa.arima.model import ARIMA

import lungwatch
from lungwatch.analysis.front_end import MEL, RATE_HZ, log_mel_frames
from lungwatch.files.sound.reader import read_recording
from lungwatch.kernels import loops
from lungwatch.kernels.arrays import FULL_SCALE, quantise
from lungwatch.kernels.mixtures import Mixtures
from lungwatch.kernels.spectra import mfcc
from lungwatch.kernels.viterbi import Graph
from lungwatch.timeseries import armasel, burg
from lungwatch_host.simulation.files import write_flow, write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.benchmarks.long_sound import thirty_seconds


def least_s(*works, turns=15, calls=1):
    def taken_s(work):
        started_s = time.perf_counter()
        for _ in range(calls):
            work()
        return (time.perf_counter() - started_s) / calls

    return np.min([list(map(taken_s, works)) for _ in range(turns)], axis=0)


def row(work, peer, target, ours_s, theirs_s):
    ratio = theirs_s / ours_s
    verdict = "" if target is None else f"{'met' if ratio >= target else 'MISSED'}, {target}"
    print(
        f"{work:<44}{1e3 * ours_s:>9.4f}  {peer:<14}{1e3 * theirs_s:>11.3f}{ratio:>8.1f}  {verdict}"
    )


def time_series(sound):
    block = sound[8000:9000] / np.abs(sound[8000:9000]).max()
    whole = np.rint(block * 32767).astype(np.int16)
    works = (lambda: burg(whole, 25, fixed=True), lambda: burg(block, 25))
    fixed_s, float_s, theirs_s = least_s(
        *works, lambda: librosa.lpc(block, order=25), turns=200, calls=20
    )
    row("Burg, order 25, 1000 samples: integer", "librosa.lpc", 8, fixed_s, theirs_s)
    row("Burg, order 25, 1000 samples: float", "librosa.lpc", 8, float_s, theirs_s)
    with warnings.catch_warnings(action="ignore"):
        times = least_s(
            lambda: armasel(block), lambda: ARIMA(block, order=(8, 0, 7)).fit(), turns=4
        )
    row("ARMAsel, every candidate, 1000 samples", "ARIMA(8,0,7)", 20, *times)


def hidden_markov(states=18, components=2, dimensions=6):
    """Okubo's size: six models of three states. Both have every arc, and the same numbers."""
    random = np.random.default_rng(0)
    peer = GMMHMM(states, components, covariance_type="diag")
    peer.n_features, peer.startprob_ = dimensions, np.full(states, 1 / states)
    peer.transmat_ = random.dirichlet(np.ones(states), states) * 0.1 + 0.9 * np.eye(states)
    peer.weights_ = np.full((states, components), 1 / components)
    peer.means_ = random.normal(0, 1000, (states, components, dimensions)).round()
    peer.covars_ = random.uniform(200, 600, peer.means_.shape) ** 2
    features = peer.sample(3000, 0)[0].round()
    mixtures = Mixtures.from_floats(peer.weights_, peer.means_, np.sqrt(peer.covars_))
    arcs = [(*pair, quantise(np.log(each), 8)) for pair, each in np.ndenumerate(peer.transmat_)]
    graph, whole = Graph(arcs, range(states), [0] * states, [0] * states), features.astype(np.int16)
    works = (lambda: graph.decode(mixtures.score(whole)).states, lambda: peer.decode(features)[1])
    assert np.mean(works[0]() == works[1]()) > 0.99
    row("Mixture scoring and Viterbi, 3000 frames", "hmmlearn", 10, *least_s(*works, turns=40))


def cepstra(sound):
    floats = (sound / FULL_SCALE).astype(np.float32)
    frames = {"n_fft": MEL.frame, "hop_length": MEL.hop, "n_mels": MEL.bands}
    band = {"fmin": MEL.low_hz, "fmax": MEL.high_hz}
    times = least_s(
        lambda: mfcc(log_mel_frames(sound), 13),
        lambda: librosa.feature.mfcc(y=floats, sr=RATE_HZ, n_mfcc=13, **frames, **band),
        turns=40,
    )
    row("MFCC of 30 s", "librosa", 2, *times)


def whole_analysis(paths, folder):
    def slowest_s(files, baseline):
        assert all(lungwatch.analyze(each, baseline=baseline).change for each in files)
        return max(least_s(*(lambda x=x: lungwatch.analyze(x, baseline=baseline) for x in files)))

    baseline = lungwatch.enrol(paths[0])
    row(
        f"analyze, 30 s, a baseline: slowest of {len(paths)}",
        "real time",
        500,
        slowest_s(paths, baseline),
        30,
    )
    fast = folder / "fast.wav"
    soundfile.write(
        fast, librosa.resample(soundfile.read(paths[0])[0], orig_sr=8000, target_sr=48000), 48000
    )
    row("  from 48 kHz", "real time", 500, slowest_s([fast], baseline), 30)
    breathing = simulate(Chest(), 30)
    sound, flow = write_sound(folder / "a.wav", breathing), write_flow(folder / "a.csv", breathing)
    row(
        "  also estimating airflow (simulated)",
        "real time",
        None,
        slowest_s([sound], lungwatch.enrol(sound, flows=flow)),
        30,
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        corpus = os.environ.get("LUNGWATCH_CORPUS")
        recordings = thirty_seconds(Path(scratch), corpus and Path(corpus) / "data")
        print(f"{loops.name()} kernels, {'real' if corpus else 'simulated'} sound")
        print(f"{'Work':<44}{'Ours, ms':>9}  {'Peer':<14}{'Theirs, ms':>11}{'Ratio':>8}  Target")
        heard = read_recording(recordings[0]).sound
        time_series(heard)
        hidden_markov()
        cepstra(heard)
        whole_analysis(recordings, Path(scratch))
