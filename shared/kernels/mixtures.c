/* Log densities of diagonal Gaussian mixtures.
 *
 * A difference is under 2^16 and a scale at most 2^15, so their product fits 32 bits. Distances
 * are clamped to 16 standard deviations, so one wild feature cannot decide a whole breath; with at
 * most 64 dimensions their Q8 squares sum to at most 2^30. Constants are within +-2^24. */
#include "fixed_point.h"
#include "loops.h"

static int32_t add_logs(int32_t left, int32_t right, const int16_t *table) {
    const int32_t larger = left > right ? left : right, smaller = left > right ? right : left;
    const int32_t step = (larger - smaller + 8) >> 4;
    return larger + table[step < 128 ? step : 128];
}

void lw_score_mixtures(const lw_loops *loops, const lw_mixtures *model, const int16_t *features,
                       size_t frames, int32_t *work, int32_t *out) {
    const int32_t components = model->components, count = model->mixtures * components;
    for (size_t frame = 0; frame < frames; frame++, features += model->dimensions) {
        loops->squared_distances(features, model->means, model->scales, model->dimensions,
                                 model->width, work);
        for (int32_t i = 0; i < count; i++) work[i] = model->constants[i] - ((work[i] + 256) >> 9);
        for (int32_t first = 0; first < count; first += components) {
            int32_t total = work[first];
            for (int32_t i = 1; i < components; i++)
                total = add_logs(total, work[first + i], model->log_add);
            *out++ = total;
        }
    }
}
