/* The log spectra of AR models, -log2 |A|^2, for an innovation of unit variance.
 *
 * A is built from the reflection coefficients with a shared exponent, so that every coefficient
 * stays within 2^25. A sum of up to 49 products with Q30 waves then fits 61 bits. Its top 30 bits
 * are squared, so a peak is resolved to about 120 dB over the largest coefficient. */
#include "fixed_point.h"
#include "kernels.h"

#define UNIT_BITS 24
#define DROPPED_BITS 31

/* Returns by how many bits the polynomial was scaled down. */
static int step_up(const int32_t *reflection, size_t order, int32_t *a) {
    int exponent = 0;
    a[0] = 1 << UNIT_BITS;
    for (size_t stage = 1; stage <= order; stage++) {
        const int64_t k = reflection[stage - 1];
        uint64_t any_bits = 0;
        a[stage] = 0;
        for (size_t i = 0; 2 * i <= stage; i++) {
            const int32_t low = a[i], high = a[stage - i];
            a[i] = low + (int32_t)lw_round(k * high, 30);
            a[stage - i] = high + (int32_t)lw_round(k * low, 30);
            any_bits |= lw_magnitude(a[i]) | lw_magnitude(a[stage - i]);
        }
        if (any_bits >> (UNIT_BITS + 1)) {
            for (size_t i = 0; i <= stage; i++) a[i] = (int32_t)lw_round(a[i], 1);
            exponent++;
        }
    }
    return exponent;
}

void lw_ar_spectra(const int32_t *reflections, size_t models, size_t order, const int32_t *waves,
                   size_t bins, int32_t *work, int32_t *out) {
    for (size_t model = 0; model < models; model++) {
        const int exponent = step_up(reflections + model * order, order, work);
        const int unit = 2 * (UNIT_BITS + 30 - DROPPED_BITS - exponent) * 256;
        for (size_t bin = 0; bin < bins; bin++) {
            const int32_t *wave = waves + 2 * bin * (order + 1);
            int64_t real = 0, imaginary = 0;
            for (size_t i = 0; i <= order; i++) {
                real += (int64_t)work[i] * wave[2 * i];
                imaginary += (int64_t)work[i] * wave[2 * i + 1];
            }
            real = lw_round(real, DROPPED_BITS);
            imaginary = lw_round(imaginary, DROPPED_BITS);
            *out++ = unit - lw_log2_q8((uint64_t)(real * real + imaginary * imaginary));
        }
    }
}
