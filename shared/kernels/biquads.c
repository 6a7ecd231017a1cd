/* A cascade of second-order sections in direct form I.
 *
 * Samples are clamped to 2^30 and Q28 coefficients are at most 2, so five products stay under
 * 2^62. */
#include <string.h>

#include "fixed_point.h"
#include "kernels.h"

/* A branch that is never taken keeps the clamp out of the chain from one sample to the next. */
static inline int64_t limited(int64_t value) {
    if (__builtin_expect((uint64_t)(value + LW_SAMPLE_LIMIT) <= 2 * LW_SAMPLE_LIMIT, 1)) return value;
    return lw_clamp(value, LW_SAMPLE_LIMIT);
}

typedef struct {
    int32_t x1, x2, y1, y2;
} past;

static inline int32_t step(const int32_t *c, past *s, int32_t x) {
    const int64_t older = (int64_t)c[0] * x + (int64_t)c[1] * s->x1 + (int64_t)c[2] * s->x2 -
                          (int64_t)c[4] * s->y2;
    const int32_t y = (int32_t)limited(lw_round(older - (int64_t)c[3] * s->y1, 28));
    *s = (past){x, s->x1, y, s->y1};
    return y;
}

void lw_biquads(const int32_t *coefficients, int32_t *state, size_t sections, const int32_t *in,
                size_t count, int32_t *out) {
    /* Two sections at a time: one works while the other waits for its last output. */
    for (size_t section = 0; section < sections; section += 2, in = out) {
        int32_t c[10];
        past pair[2];
        memcpy(c, coefficients + 5 * section, sizeof c);
        memcpy(pair, state + 4 * section, sizeof pair);
        for (size_t i = 0; i < count; i++)
            out[i] = step(c + 5, &pair[1], step(c, &pair[0], (int32_t)limited(in[i])));
        memcpy(state + 4 * section, pair, sizeof pair);
    }
}
