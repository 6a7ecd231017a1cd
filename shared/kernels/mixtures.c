/* Log densities of diagonal Gaussian mixtures.
 *
 * A difference is under 2^16 and a scale at most 2^15, so their product fits 32 bits. Distances
 * are clamped to 16 standard deviations, so one wild feature cannot decide a whole breath; with at
 * most 64 dimensions their Q8 squares sum to at most 2^30. Constants are within +-2^24. */
#include "fixed_point.h"
#include "kernels.h"

#define DISTANCE_LIMIT (16 * 256)

static int32_t half_squared_distance(const int16_t *features, const int16_t *means,
                                     const int16_t *scales, int32_t dimensions) {
    int32_t sum = 0;
    for (int32_t i = 0; i < dimensions; i++) {
        int32_t distance = (((int32_t)features[i] - means[i]) * scales[i] + 128) >> 8;
        if (distance > DISTANCE_LIMIT) distance = DISTANCE_LIMIT;
        if (distance < -DISTANCE_LIMIT) distance = -DISTANCE_LIMIT;
        sum += distance * distance;
    }
    return (int32_t)lw_round(sum, 9);
}

static int32_t add_logs(int32_t left, int32_t right, const int16_t *table) {
    const int32_t larger = left > right ? left : right, smaller = left > right ? right : left;
    const int32_t step = (larger - smaller + 8) >> 4;
    return step < 128 ? larger + table[step] : larger;
}

void lw_score_mixtures(const lw_mixtures *model, const int16_t *features, size_t frames,
                       int32_t *out) {
    const int32_t dimensions = model->dimensions;
    for (size_t frame = 0; frame < frames; frame++, features += dimensions) {
        const int16_t *means = model->means, *scales = model->scales;
        const int32_t *constant = model->constants;
        for (int32_t mixture = 0; mixture < model->mixtures; mixture++) {
            int32_t total = 0;
            for (int32_t component = 0; component < model->components; component++) {
                int32_t score =
                    *constant++ - half_squared_distance(features, means, scales, dimensions);
                total = component ? add_logs(total, score, model->log_add) : score;
                means += dimensions;
                scales += dimensions;
            }
            *out++ = total;
        }
    }
}
