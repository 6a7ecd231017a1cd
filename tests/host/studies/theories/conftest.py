"""Made-up recordings whose classes differ in pitch, in the layouts of SPRSound and ICBHI."""

import json

import numpy as np
import pytest
import soundfile

RATE_HZ = 4000
PITCH_HZ = {"Rhonchi": 110, "Wheeze": 220, "Fine Crackle": 180, "Normal": 145}
BREATHS = 4


def _breaths(kind, random):
    time_s = np.arange(RATE_HZ // 2) / RATE_HZ
    pitches_hz = PITCH_HZ[kind] * random.uniform(0.995, 1.005, (BREATHS, 1))
    tones = np.sin(2 * np.pi * pitches_hz * time_s).ravel()
    return 0.3 * tones + random.normal(0, 0.003, len(tones))


@pytest.fixture(scope="session")
def tones(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tones")
    random = np.random.default_rng(0)
    for person in range(6):
        for number, kind in enumerate(PITCH_HZ):
            path = folder / f"4000000{person}_5.0_1_p1_{person}{number}.wav"
            soundfile.write(path, _breaths(kind, random), RATE_HZ)
            events = [
                {"start": str(500 * i), "end": str(500 * i + 500), "type": kind}
                for i in range(BREATHS)
            ]
            record = {"Normal": "Normal", "Fine Crackle": "DAS"}.get(kind, "CAS")
            labels = {"record_annotation": record, "event_annotation": events}
            path.with_suffix(".json").write_text(json.dumps(labels))
        path = folder / f"10{person}_1b1_Tc_sc_Meditron.wav"
        soundfile.write(path, _breaths("Normal", random), RATE_HZ)
        cycles = (f"{i / 2}\t{i / 2 + 0.5}\t0\t0\n" for i in range(BREATHS))
        path.with_suffix(".txt").write_text("".join(cycles))
    return folder
