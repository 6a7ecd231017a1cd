/* Arithmetic that the kernels share. Right shifts of negative values are arithmetic, as GCC and
 * Clang define them. Left shifts of signed values are written as products. */
#ifndef LW_FIXED_POINT_H
#define LW_FIXED_POINT_H

#include <stdint.h>

#define LW_ONE_Q30 (INT64_C(1) << 30)
#define LW_SAMPLE_LIMIT (INT64_C(1) << 30)

/* value / 2^bits, to the nearest, halves upwards. bits >= 1. */
static inline int64_t lw_round(int64_t value, int bits) {
    return (value + (INT64_C(1) << (bits - 1))) >> bits;
}

/* value * 2^bits, for either sign of `bits`. */
static inline int64_t lw_scale(int64_t value, int bits) {
    return bits >= 0 ? value * (INT64_C(1) << bits) : lw_round(value, -bits);
}

static inline int64_t lw_clamp(int64_t value, int64_t limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

static inline uint64_t lw_magnitude(int64_t value) {
    return value < 0 ? -(uint64_t)value : (uint64_t)value;
}

static inline int lw_bit_length(uint64_t value) {
    return value ? 64 - __builtin_clzll(value) : 0;
}

/* log2(value) in Q8, within 0.6 of the last place. log2(1 + f) is f plus a cubic that is zero at
 * both ends of the octave, so the result never falls as the value rises. */
static inline int32_t lw_log2_q8(uint64_t value) {
    if (value == 0) return 0;
    int octave = lw_bit_length(value) - 1;
    int64_t fraction = (int64_t)((value << (63 - octave)) >> 47) - 65536;
    int64_t slope = 28718 + ((fraction * (-15512 + ((fraction * 5257) >> 16))) >> 16);
    int64_t bulge = (fraction * (65536 - fraction) * slope) >> 32;
    return octave * 256 + (int32_t)lw_round(fraction + bulge, 8);
}

#endif
