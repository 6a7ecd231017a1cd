/* Cepstra: a cosine basis applied to each log-mel frame. A product is at most 2^30, and the sum
 * is 64 bits wide. */
#include "fixed_point.h"
#include "kernels.h"

void lw_mfcc(const int16_t *log_mel, size_t frames, size_t bands, const int16_t *basis,
             size_t cepstra, int16_t *out) {
    for (size_t frame = 0; frame < frames; frame++, log_mel += bands) {
        for (size_t cepstrum = 0; cepstrum < cepstra; cepstrum++) {
            int64_t sum = 0;
            for (size_t band = 0; band < bands; band++)
                sum += (int32_t)log_mel[band] * basis[cepstrum * bands + band];
            *out++ = (int16_t)lw_clamp(lw_round(sum, 14), INT16_MAX);
        }
    }
}
