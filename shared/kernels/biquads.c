/* A cascade of second-order sections in direct form I.
 *
 * Samples are clamped to 2^30 and Q28 coefficients are at most 2, so five products stay under
 * 2^62. */
#include "fixed_point.h"
#include "kernels.h"

/* A branch that is never taken keeps the clamp out of the chain from one sample to the next. */
static inline int64_t limited(int64_t value) {
    if (__builtin_expect((uint64_t)(value + LW_SAMPLE_LIMIT) <= 2 * LW_SAMPLE_LIMIT, 1)) return value;
    return lw_clamp(value, LW_SAMPLE_LIMIT);
}

void lw_biquads(const int32_t *coefficients, int32_t *state, size_t sections, const int32_t *in,
                size_t count, int32_t *out) {
    for (size_t i = 0; i < count; i++) out[i] = (int32_t)limited(in[i]);
    for (size_t section = 0; section < sections; section++, coefficients += 5, state += 4) {
        const int32_t b0 = coefficients[0], b1 = coefficients[1], b2 = coefficients[2];
        const int32_t a1 = coefficients[3], a2 = coefficients[4];
        int32_t x1 = state[0], x2 = state[1], y1 = state[2], y2 = state[3];
        for (size_t i = 0; i < count; i++) {
            const int32_t x = out[i];
            const int64_t older = (int64_t)b0 * x + (int64_t)b1 * x1 + (int64_t)b2 * x2 - (int64_t)a2 * y2;
            x2 = x1, x1 = x, y2 = y1;
            out[i] = y1 = (int32_t)limited(lw_round(older - (int64_t)a1 * y1, 28));
        }
        state[0] = x1, state[1] = x2, state[2] = y1, state[3] = y2;
    }
}
