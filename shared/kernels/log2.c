/* Levels on the log-mel scale. The largest, 64 * 256, fits 16 bits. */
#include "fixed_point.h"
#include "kernels.h"

void lw_log2(const uint64_t *in, size_t count, int16_t *out) {
    for (size_t i = 0; i < count; i++) out[i] = (int16_t)lw_log2_q8(in[i]);
}
