"""Models that differ from the shipped one in a known way."""

from dataclasses import replace

import numpy as np

from lungwatch.files.model_file import assemble_model, default_model


def biased_model(wheeze=0, crackles=0):
    """It adds these to the log odds of every recording."""
    model = default_model()
    recording = model.calibrations.recording
    biases = np.add(recording.biases, [256 * x for x in (wheeze, crackles, wheeze + crackles)])
    recording = replace(recording, biases=tuple(biases.tolist()))
    return assemble_model("", model.networks, replace(model.calibrations, recording=recording))
