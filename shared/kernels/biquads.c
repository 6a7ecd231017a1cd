/* A cascade of second-order sections in direct form I.
 *
 * Samples are clamped to 2^30 and Q28 coefficients are at most 2, so five products stay under
 * 2^62. */
#include "fixed_point.h"
#include "kernels.h"

void lw_biquads(const int32_t *coefficients, int32_t *state, size_t sections, const int32_t *in,
                size_t count, int32_t *out) {
    for (size_t i = 0; i < count; i++) {
        int64_t x = lw_clamp(in[i], LW_SAMPLE_LIMIT);
        for (size_t section = 0; section < sections; section++) {
            const int32_t *c = coefficients + 5 * section;
            int32_t *past = state + 4 * section; /* x[-1], x[-2], y[-1], y[-2] */
            int64_t sum = c[0] * x + (int64_t)c[1] * past[0] + (int64_t)c[2] * past[1] -
                          (int64_t)c[3] * past[2] - (int64_t)c[4] * past[3];
            int64_t y = lw_clamp(lw_round(sum, 28), LW_SAMPLE_LIMIT);
            past[1] = past[0];
            past[0] = (int32_t)x;
            past[3] = past[2];
            past[2] = (int32_t)y;
            x = y;
        }
        out[i] = (int32_t)x;
    }
}
