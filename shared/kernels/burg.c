/* Burg's lattice: k = -2 sum(f b) / sum(f^2 + b^2) at each order.
 *
 * The block is scaled so that its energy, forward and backward together, is at most 2^60. A Burg
 * stage never adds energy, rounding aside, so every error sample fits 32 bits, as does f + b, and
 * every sum 64. The sums of (f + b)^2 and (f - b)^2 give both of Burg's with two products. */
#include <string.h>

#include "fixed_point.h"
#include "loops.h"

/* Keeps the poles of a perfectly predictable signal inside the unit circle. */
#define REFLECTION_LIMIT (LW_ONE_Q30 - (1 << 10))
/* Once the error is 2^-36 (108 dB) under the signal, further stages would model the rounding. */
#define FLOOR_BITS 36

static void load_block(const int32_t *in, size_t count, int32_t *forward, int32_t *backward) {
    uint32_t any_bits = 0;
    for (size_t i = 0; i < count; i++) any_bits |= in[i] < 0 ? -(uint32_t)in[i] : (uint32_t)in[i];
    const int shift = (59 - lw_bit_length(count)) / 2 - lw_bit_length(any_bits);
    if (shift >= 0)
        for (size_t i = 0; i < count; i++) forward[i] = (int32_t)((uint32_t)in[i] << shift);
    else
        for (size_t i = 0; i < count; i++) forward[i] = (int32_t)lw_round(in[i], -shift);
    memcpy(backward, forward, count * sizeof *forward);
}

static int32_t reflection_of(int64_t cross, int64_t energy) {
    const int shift = 32 - lw_bit_length((uint64_t)energy);
    int64_t ratio = lw_scale(-2 * cross, shift) * LW_ONE_Q30 / lw_scale(energy, shift);
    return (int32_t)lw_clamp(ratio, REFLECTION_LIMIT);
}

void lw_burg(const lw_loops *loops, const int32_t *in, size_t count, size_t order, int32_t *work,
             int32_t *reflection) {
    int32_t *forward = work, *backward = work + count;
    load_block(in, count, forward, backward);
    for (size_t stage = 0; stage < order; stage++) reflection[stage] = 0;

    int64_t floor = 0;
    for (size_t stage = 0; stage < order; stage++) {
        /* Moving the forward errors up by one is the lattice's delay. */
        forward++;
        count--;
        int64_t sums[2];
        loops->lattice_sums(forward, backward, count, sums);
        const int64_t cross = (sums[0] - sums[1]) / 4, energy = (sums[0] + sums[1]) / 2;
        if (stage == 0) floor = energy >> FLOOR_BITS;
        if (energy <= floor) return;

        reflection[stage] = reflection_of(cross, energy);
        if (stage + 1 < order) loops->lattice_step(forward, backward, count, reflection[stage]);
    }
}
