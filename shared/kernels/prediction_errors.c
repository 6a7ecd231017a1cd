/* The errors with which an AR model predicts a sound (Broersen and de Waele, 2000, eq. 2).
 *
 * The model need not be the sound's own, so a stage of its lattice may add energy. Each stage is
 * therefore clamped to +-2^30, which keeps every product within 2^61. */
#include <string.h>

#include "fixed_point.h"
#include "kernels.h"

void lw_prediction_errors(const int32_t *reflection, size_t order, const int32_t *in, size_t count,
                          int32_t *work, int32_t *out) {
    /* Moving the backward errors down by one is the lattice's delay. The past is silent. */
    int32_t *backward = work + order;
    memset(work, 0, order * sizeof *work);
    memcpy(backward, in, count * sizeof *in);
    memcpy(out, in, count * sizeof *in);
    for (size_t stage = 0; stage < order; stage++) {
        const int64_t k = reflection[stage];
        backward--;
        for (size_t i = 0; i < count; i++) {
            const int64_t f = out[i], b = backward[i];
            out[i] = (int32_t)lw_clamp(f + lw_round(k * b, 30), LW_SAMPLE_LIMIT);
            backward[i] = (int32_t)lw_clamp(b + lw_round(k * f, 30), LW_SAMPLE_LIMIT);
        }
    }
}
