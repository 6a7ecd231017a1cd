/* Rational polyphase resampling by up / down.
 *
 * Samples are under 2^31 and the magnitudes of one phase's Q26 coefficients sum to under 4, so
 * the accumulator stays under 2^59. */
#include "fixed_point.h"
#include "kernels.h"

static int64_t dot(const int32_t *left, const int32_t *right, int32_t count) {
    int64_t sum = 0;
    for (int32_t i = 0; i < count; i++) sum += (int64_t)left[i] * right[i];
    return sum;
}

size_t lw_resample(lw_resampler *state, const int32_t *in, size_t count, int32_t *out) {
    const int32_t taps = state->taps, up = state->up, down = state->down;
    int32_t head = state->head, phase = state->phase;
    size_t written = 0;
    for (size_t i = 0; i < count; i++) {
        /* Each sample is stored twice, so that the newest `taps` always lie in one run. */
        state->history[head] = state->history[head + taps] = in[i];
        if (++head == taps) head = 0;
        for (; phase < up; phase += down) {
            const int32_t *coefficients = state->coefficients + (size_t)phase * (size_t)taps;
            int64_t sum = dot(coefficients, state->history + head, taps);
            out[written++] = (int32_t)lw_clamp(lw_round(sum, 26), LW_SAMPLE_LIMIT);
        }
        phase -= up;
    }
    state->head = head;
    state->phase = phase;
    return written;
}
