/* The model error ME = N (g - 1) from the logarithm of a power ratio, in a sliding window.
 *
 * The gain g is the ratio's arithmetic mean over its geometric mean. For the ratio of two spectra,
 * that is the gain of Broersen and de Waele (2000), eq. 5, within the band. A term saturates at
 * 2^24 times the geometric mean, and is in Q16, so N times the mean of the terms fits 57 bits. */
#include "fixed_point.h"
#include "kernels.h"

#define LIMIT_Q16 ((int64_t)24 << 16)

/* 2^x, both in Q16, to one part in 8,000. The cubic is exact at both ends of the octave. */
static int64_t power_of_two(int64_t x) {
    const int64_t fraction = x & 0xFFFF;
    const int64_t slope = 45576 + ((fraction * (14832 + ((fraction * 5128) >> 16))) >> 16);
    return lw_scale(65536 + lw_round(fraction * slope, 16), (int)(x >> 16));
}

void lw_sliding_model_error(const int32_t *levels, size_t windows, size_t width, size_t hop,
                            int32_t observations, int64_t *out) {
    for (size_t window = 0; window < windows; window++, levels += hop) {
        int64_t sum = 0, powers = 0;
        for (size_t i = 0; i < width; i++) sum += levels[i];
        const int64_t mean = sum * 256 / (int64_t)width;
        for (size_t i = 0; i < width; i++)
            powers += power_of_two(lw_clamp((int64_t)levels[i] * 256 - mean, LIMIT_Q16));
        const int64_t excess = powers / (int64_t)width - 65536;
        out[window] = excess > 0 ? lw_round(excess * observations, 8) : 0;
    }
}
