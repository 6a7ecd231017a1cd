/* Burg's lattice: k = -2 sum(f b) / sum(f^2 + b^2) at each order.
 *
 * The block is scaled so that its energy, forward and backward together, is at most 2^60. A Burg
 * stage never adds energy, rounding aside, so every error sample fits 32 bits and every sum 64. */
#include "fixed_point.h"
#include "kernels.h"

/* Keeps the poles of a perfectly predictable signal inside the unit circle. */
#define REFLECTION_LIMIT (LW_ONE_Q30 - (1 << 10))
/* Once the error is 2^-36 (108 dB) under the signal, further stages would model the rounding. */
#define FLOOR_BITS 36

static void load_block(const int32_t *in, size_t count, int32_t *forward, int32_t *backward) {
    uint64_t any_bits = 0;
    for (size_t i = 0; i < count; i++) any_bits |= lw_magnitude(in[i]);
    const int shift = (59 - lw_bit_length(count)) / 2 - lw_bit_length(any_bits);
    for (size_t i = 0; i < count; i++) forward[i] = backward[i] = (int32_t)lw_scale(in[i], shift);
}

static int32_t reflection_of(int64_t cross, int64_t energy) {
    const int shift = 32 - lw_bit_length((uint64_t)energy);
    int64_t ratio = lw_scale(-2 * cross, shift) * LW_ONE_Q30 / lw_scale(energy, shift);
    return (int32_t)lw_clamp(ratio, REFLECTION_LIMIT);
}

void lw_burg(const int32_t *in, size_t count, size_t order, int32_t *work, int32_t *reflection) {
    int32_t *forward = work, *backward = work + count;
    load_block(in, count, forward, backward);
    for (size_t stage = 0; stage < order; stage++) reflection[stage] = 0;

    int64_t floor = 0;
    for (size_t stage = 0; stage < order; stage++) {
        /* Moving the forward errors up by one is the lattice's delay. */
        forward++;
        count--;
        int64_t cross = 0, energy = 0;
        for (size_t i = 0; i < count; i++) {
            cross += (int64_t)forward[i] * backward[i];
            energy += (int64_t)forward[i] * forward[i] + (int64_t)backward[i] * backward[i];
        }
        if (stage == 0) floor = energy >> FLOOR_BITS;
        if (energy <= floor) return;

        const int32_t k = reflection[stage] = reflection_of(cross, energy);
        for (size_t i = 0; i < count; i++) {
            const int32_t f = forward[i], b = backward[i];
            forward[i] = f + (int32_t)lw_round((int64_t)k * b, 30);
            backward[i] = b + (int32_t)lw_round((int64_t)k * f, 30);
        }
    }
}
