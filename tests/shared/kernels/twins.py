"""Each kernel again in NumPy. The tests expect the same bits."""

from math import isqrt

import numpy as np

from lungwatch.kernels.mixtures import LOG_ADD
from lungwatch.kernels.viterbi import FORBIDDEN

ONE = 1 << 30


def rounded(value, bits):
    return (value + (1 << (bits - 1))) >> bits


def scaled(value, bits):
    return value << bits if bits >= 0 else rounded(value, -bits)


def peak_bits(values):
    return int(np.abs(values).max()).bit_length()


def resample(samples, coefficients, up, down):
    taps = coefficients.shape[1]
    padded = np.concatenate([np.zeros(taps - 1, np.int64), samples, [samples[-1]] * (taps // 2)])
    newest, phase = np.divmod(np.arange(0, len(samples) * up, down) + taps // 2 * up, up)
    windows = np.lib.stride_tricks.sliding_window_view(padded, taps)[newest]
    return np.clip(rounded((windows * coefficients[phase]).sum(axis=1), 26), -ONE, ONE)


def biquads(samples, sections):
    signal = np.clip(samples, -ONE, ONE).astype(np.int64)
    for section in sections.astype(np.int64):
        forward = np.convolve(signal, section[:3])
        out = np.zeros(len(signal) + 2, np.int64)
        for i in range(len(signal)):
            total = forward[i] - section[3] * out[i + 1] - section[4] * out[i]
            out[i + 2] = min(max(rounded(total, 28), -ONE), ONE)
        signal = out[2:]
    return signal


def log2(value):
    if not value:
        return 0
    octave = value.bit_length() - 1
    fraction = (value << 16 >> octave) - 65536
    slope = 28718 + (fraction * (-15512 + (fraction * 5257 >> 16)) >> 16)
    return octave * 256 + rounded(fraction + (fraction * (65536 - fraction) * slope >> 32), 8)


def _fft(re, im, twiddles):
    if len(re) == 1:
        return re, im
    even_re, even_im = _fft(re[::2], im[::2], twiddles[::2])
    odd_re, odd_im = _fft(re[1::2], im[1::2], twiddles[::2])
    cos, sin = twiddles.T
    turned_re = rounded(odd_re * cos - odd_im * sin, 30)
    turned_im = rounded(odd_re * sin + odd_im * cos, 30)
    return (
        np.concatenate([even_re + turned_re, even_re - turned_re]),
        np.concatenate([even_im + turned_im, even_im - turned_im]),
    )


def log_mel(frame, layout):
    twiddles = layout.twiddles().astype(np.int64)
    windowed = rounded(frame.astype(np.int64) * layout.window(), 30)
    shift = 29 - layout.size_bits - peak_bits(windowed)
    padded = np.pad(scaled(windowed, shift), (0, (1 << layout.size_bits) - len(frame)))
    re, im = _fft(padded[::2], padded[1::2], twiddles[::2])
    mirror_re, mirror_im = np.roll(re[::-1], 1), np.roll(im[::-1], 1)
    odd_re, odd_im, (cos, sin) = im + mirror_im, mirror_re - re, twiddles.T
    bins_re = re + mirror_re + rounded(odd_re * cos - odd_im * sin, 30)
    bins_im = im - mirror_im + rounded(odd_re * sin + odd_im * cos, 30)
    bands = layout.weights() @ ((bins_re**2 + bins_im**2) >> 10)
    return [max(log2(int(band)) - 256 * (2 * shift + 4), 0) if band else 0 for band in bands]


def mfcc(frames, basis):
    return np.clip(rounded(frames.astype(np.int64) @ basis.T, 14), -32767, 32767)


def burg(samples, order):
    samples = samples.astype(np.int64)
    shift = (59 - len(samples).bit_length()) // 2 - peak_bits(samples)
    forward = backward = scaled(samples, shift)
    reflection = np.zeros(order, np.int64)
    for stage in range(order):
        forward, backward = forward[1:], backward[:-1]
        energy = int(forward @ forward + backward @ backward)
        if stage == 0:
            floor = energy >> 36
        if energy <= floor:
            break
        shift = 32 - energy.bit_length()
        cross = scaled(-2 * int(forward @ backward), shift)
        k = int(np.sign(cross)) * min(abs(cross) * ONE // scaled(energy, shift), ONE - 1024)
        forward, backward = forward + rounded(k * backward, 30), backward + rounded(k * forward, 30)
        reflection[stage] = k
    return reflection


def percentile(values, percent):
    return np.sort(values, axis=0)[(len(values) - 1) * percent // 100]


def mirrored_windows(values, width):
    """[width][len(values)]..., where a b c goes on as a b c c b a a b c both ways."""
    there_and_back = np.concatenate([values, values[::-1]])
    at = np.arange(width)[:, None] - width // 2 + np.arange(len(values))
    return there_and_back[at % len(there_and_back)]


def running_mean(values, width):
    return mirrored_windows(values, width).sum(axis=0, dtype=np.int64) // width


def running_percentile(values, width, percent, step):
    centres = np.minimum(np.arange(0, len(values), step) + step // 2, len(values) - 1)
    return percentile(mirrored_windows(values, width), percent)[centres]


def _mantissa(value, exponent):
    excess = value.bit_length() - 31
    return (value >> excess if excess > 0 else value << -excess), exponent + excess


def model_error(prototype, model, observations):
    rests = [ONE * ONE - int(k) ** 2 for k in model]
    innovation = _mantissa(1, 0)
    for factor, exponent in (_mantissa(rest, -60) for rest in rests):
        innovation = _mantissa(innovation[0] * factor, innovation[1] + exponent)
    forward = backward = np.array([1 << 29])
    exponent = -29
    for k in prototype.tolist():
        delayed, carried = [], 0
        for i, element in reversed(list(enumerate(backward.tolist()))):
            cos, sin = isqrt(rests[i]), int(model[i])
            delayed.append(rounded(cos * element + sin * carried, 30))
            carried = rounded(cos * carried - sin * element, 30)
        forward, backward = np.append(forward, 0), np.array([carried, *delayed[::-1]])
        forward, backward = forward + rounded(k * backward, 30), backward + rounded(k * forward, 30)
        shift = 29 - (int(max(forward @ forward, backward @ backward)).bit_length() + 1) // 2
        forward, backward = scaled(forward, shift), scaled(backward, shift)
        exponent -= shift
    error = _mantissa(int(forward @ forward), 2 * exponent)
    gain = scaled((error[0] << 31) // innovation[0], error[1] - innovation[1] - 7)
    return rounded(max(min(gain, 1 << 46) - (1 << 24), 0) * observations, 16) / 256


def score_mixtures(model, features):
    offsets = features[:, None, None, :].astype(np.int64) - model.means
    distances = np.clip(rounded(offsets * model.scales, 8), -4096, 4096)
    scores = model.constants - rounded((distances**2).sum(axis=3), 9)
    total, table = scores[..., 0], np.append(LOG_ADD, 0)
    for score in np.moveaxis(scores, 2, 0)[1:]:
        total = np.maximum(total, score) + table[np.minimum(rounded(abs(total - score), 4), 128)]
    return total


def viterbi(arcs, emitter, entry, exit, scores):
    """The best score, in floats that hold these integers exactly, or minus infinity."""
    entry, exit = (np.where(np.equal(part, FORBIDDEN), -np.inf, part) for part in (entry, exit))
    moves = np.full((len(emitter), len(emitter)), -np.inf)
    for source, target, score in arcs:
        moves[source, target] = max(moves[source, target], score)
    best = entry + scores[0, emitter]
    for frame in scores[1:]:
        best = (best[:, None] + moves).max(axis=0) + frame[emitter]
    return (best + exit).max()


def convolve(layer, activations):
    shape = layer.shape
    weights = np.frombuffer(layer.weights, np.int8).astype(np.int64)
    weights = weights.reshape(shape.outputs, shape.window_frames, shape.window_bands, shape.inputs)
    values = np.clip(activations, -8191, 8191).astype(np.int64)
    reach, side = (shape.window_frames - 1) * shape.gap + 1, shape.window_bands // 2
    before = int((shape.window_frames - shape.stride) * shape.gap / 2)
    after = reach + abs(before)
    padded = np.pad(values, ((max(before, 0), after), (side, side), (0, 0)))[max(-before, 0) :]
    windows = np.lib.stride_tricks.sliding_window_view(padded, (reach, shape.window_bands), (0, 1))
    sums = np.einsum("fbitk,otki->fbo", windows[:: shape.stride, :, :, :: shape.gap], weights)
    frames, bands = len(values) // shape.frames_per_output, values.shape[1] // shape.pool_bands
    sums = sums[: frames * shape.pool_frames, : bands * shape.pool_bands]
    pools = sums.reshape(frames, shape.pool_frames, bands, shape.pool_bands, shape.outputs)
    pooled = pools.max(axis=(1, 3))
    out = rounded(pooled * layer.gains, 24) + layer.biases
    out = np.maximum(out, 0) if shape.rectifies else out
    return np.clip(out + values if shape.adds_input else out, -8191, 8191)


def segments(scores, durations, moves, inner=None):
    """The best score, or minus infinity."""
    durations, moves = (np.where(np.equal(a, FORBIDDEN), -np.inf, a) for a in (durations, moves))
    starting = [np.zeros(len(moves))]
    for end in range(1, len(scores) + 1):
        ending = np.full(len(moves), -np.inf)
        for start in range(max(end - durations.shape[1], 0), end):
            longer = durations[:, end - start - 1 :]
            lasting = longer.max(axis=1) if start == 0 or end == len(scores) else longer[:, 0]
            heard = scores[start:end].sum(axis=0)
            if inner:
                heard += [inner_path(inner, count, start, end) for count in inner.allowed]
            ending = np.maximum(ending, starting[start] + lasting + heard)
        starting.append((ending[:, None] + moves).max(axis=0))
    return ending.max()


def inner_path(inner, count, start, end):
    links = inner.links[:count, :count].astype(np.int64)
    best = links[0] + inner.scores[start, :count]
    for frame in inner.scores[start + 1 : end, :count]:
        best = (best[:, None] + links).max(axis=0) + frame
    return best.max()


def float_burg(samples, order):
    reflection, limit = np.zeros(order), 1 - 2.0**-20
    forward = backward = samples.astype(float)
    floor = 2 * (forward @ forward) * 2.0**-36
    for stage in range(order):
        forward, backward = forward[1:], backward[:-1]
        if (energy := forward @ forward + backward @ backward) <= floor:
            break
        k = reflection[stage] = np.clip(-2 * (forward @ backward) / energy, -limit, limit)
        forward, backward = forward + k * backward, backward + k * forward
    return reflection


def prediction_errors(reflection, samples):
    forward = backward = samples.astype(np.int64)
    for k in reflection.tolist():
        delayed = np.append(0, backward)[:-1]
        forward, backward = np.clip(
            [forward + rounded(k * delayed, 30), delayed + rounded(k * forward, 30)], -ONE, ONE
        )
    return forward


def log_spectrum(reflection, waves):
    a, exponent = np.array([1 << 24]), 0
    for k in reflection.tolist():
        a = np.append(a, 0)
        a = a + rounded(k * a[::-1], 30)
        if peak_bits(a) > 25:
            a, exponent = rounded(a, 1), exponent + 1
    powers = (rounded(np.einsum("i,bij->bj", a, waves), 31) ** 2).sum(axis=1)
    return [512 * (23 - exponent) - log2(each) for each in powers.tolist()]


def window_error(levels, observations):
    total = int(levels.sum()) * 256
    mean = abs(total) // len(levels) * (1 if total > 0 else -1)
    powers = 0
    for x in np.clip(levels * 256 - mean, -24 << 16, 24 << 16).tolist():
        fraction = x & 0xFFFF
        slope = 45576 + (fraction * (14832 + (fraction * 5128 >> 16)) >> 16)
        powers += scaled(65536 + rounded(fraction * slope, 16), x >> 16)
    return rounded(max(powers // len(levels) - 65536, 0) * observations, 8)
