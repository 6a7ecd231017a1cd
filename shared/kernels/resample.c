/* Rational polyphase resampling by up / down.
 *
 * Samples are under 2^31 and the magnitudes of one phase's Q26 coefficients sum to under 4, so
 * the accumulator stays under 2^59. */
#include "fixed_point.h"
#include "loops.h"

size_t lw_resample(const lw_loops *loops, lw_resampler *state, const int32_t *in, size_t count,
                   int32_t *out) {
    const size_t taps = (size_t)state->taps;
    int32_t phase = state->phase;
    size_t written = 0;
    for (size_t i = 0; i < count; i++) {
        for (; phase < state->up; phase += state->down) {
            const int64_t sum = loops->dot(state->coefficients + (size_t)phase * taps, in + i, taps);
            out[written++] = (int32_t)lw_clamp(lw_round(sum, 26), LW_SAMPLE_LIMIT);
        }
        phase -= state->up;
    }
    state->phase = phase;
    return written;
}
