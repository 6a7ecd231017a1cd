/* The model error ME = N (g - 1) of Broersen and de Waele (2000), eq. 5, where g is the power gain
 * of A_prototype / A_model.
 *
 * Polynomials and autocorrelations of lung sound span too many bits for fixed point. Instead, the
 * prototype's lattice is run on vectors in the model's own orthonormal basis (its normalised
 * backward errors). There a delay is a chain of plane rotations, and a variance is a squared
 * length. Both vectors are rescaled to a length of at most 2^29 after each stage, and a stage at
 * most doubles it, so elements fit 32 bits and sums of squares 64. */
#include "fixed_point.h"
#include "kernels.h"

/* g saturates at 2^22, which keeps N g in Q24 within 2^62. */
#define GAIN_LIMIT_BITS 46

typedef struct {
    uint64_t mantissa;
    int exponent;
} scaled;

static scaled with_31_bits(uint64_t value, int exponent) {
    const int excess = lw_bit_length(value) - 31;
    return (scaled){excess > 0 ? value >> excess : value << -excess, exponent + excess};
}

static int32_t square_root(uint64_t value) {
    uint64_t root = 0;
    for (uint64_t bit = UINT64_C(1) << 30; bit; bit >>= 1)
        if ((root | bit) * (root | bit) <= value) root |= bit;
    return (int32_t)root;
}

static uint64_t squared_length(const int32_t *vector, size_t count) {
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) sum += (uint64_t)((int64_t)vector[i] * vector[i]);
    return sum;
}

/* Delays a vector of `count` elements by one sample, which adds one element. */
static void delay(int32_t *vector, size_t count, const int32_t *sines, const int32_t *cosines) {
    int64_t carried = 0;
    for (size_t i = count; i-- > 0;) {
        const int64_t element = vector[i];
        vector[i + 1] = (int32_t)lw_round(cosines[i] * element + sines[i] * carried, 30);
        carried = lw_round(cosines[i] * carried - sines[i] * element, 30);
    }
    vector[0] = (int32_t)carried;
}

/* The variance of the prototype's prediction error on the model's process of unit variance. */
static scaled prediction_error(const int32_t *prototype, const int32_t *model,
                               const int32_t *cosines, size_t order, int32_t *forward,
                               int32_t *backward) {
    int exponent = -29;
    forward[0] = backward[0] = 1 << 29;
    for (size_t stage = 0; stage < order; stage++) {
        const size_t count = stage + 2;
        const int64_t k = prototype[stage];
        delay(backward, count - 1, model, cosines);
        forward[count - 1] = 0;
        for (size_t i = 0; i < count; i++) {
            const int32_t f = forward[i], b = backward[i];
            forward[i] = f + (int32_t)lw_round(k * b, 30);
            backward[i] = b + (int32_t)lw_round(k * f, 30);
        }
        const uint64_t either = squared_length(forward, count) | squared_length(backward, count);
        const int shift = 29 - (lw_bit_length(either) + 1) / 2;
        for (size_t i = 0; i < count; i++) {
            forward[i] = (int32_t)lw_scale(forward[i], shift);
            backward[i] = (int32_t)lw_scale(backward[i], shift);
        }
        exponent -= shift;
    }
    return with_31_bits(squared_length(forward, order + 1), 2 * exponent);
}

int64_t lw_model_error(const int32_t *prototype, const int32_t *model, size_t order,
                       int32_t observations, int32_t *work) {
    int32_t *cosines = work, *forward = work + order + 1, *backward = forward + order + 1;
    scaled innovation = with_31_bits(1, 0);
    for (size_t i = 0; i < order; i++) {
        const uint64_t rest = (uint64_t)(LW_ONE_Q30 * LW_ONE_Q30 - (int64_t)model[i] * model[i]);
        const scaled factor = with_31_bits(rest, -60);
        cosines[i] = square_root(rest);
        innovation = with_31_bits(innovation.mantissa * factor.mantissa,
                                  innovation.exponent + factor.exponent);
    }
    const scaled error = prediction_error(prototype, model, cosines, order, forward, backward);

    const int64_t quotient = (int64_t)((error.mantissa << 31) / innovation.mantissa);
    const int shift = error.exponent - innovation.exponent - 31 + 24;
    int64_t gain = 0;
    if (lw_bit_length((uint64_t)quotient) + shift > GAIN_LIMIT_BITS)
        gain = INT64_C(1) << GAIN_LIMIT_BITS;
    else if (shift > -32)
        gain = lw_scale(quotient, shift);
    const int64_t excess = gain - (1 << 24);
    return excess > 0 ? lw_round(excess * observations, 16) : 0;
}
