/* Log-mel frames of a stream: window, real FFT, triangular bands, log2.
 *
 * Each windowed frame is scaled to a peak of at most 2^(29 - size_bits), so quiet sound keeps its
 * precision and no FFT value passes 2^29. Bins are computed doubled, so by Parseval their powers
 * sum to at most 2^60; shifted down 10 and weighted in Q12, a band stays within 2^62. */
#include <string.h>

#include "fixed_point.h"
#include "kernels.h"

/* Fills `work` with size / 2 complex values (even and odd samples) in bit-reversed order.
 * Returns the shift that was applied. */
static int load_frame(const lw_log_mel_state *state) {
    uint64_t any_bits = 0;
    for (int32_t i = 0; i < state->frame; i++)
        any_bits |= lw_magnitude(lw_round((int64_t)state->pending[i] * state->window[i], 30));
    const int shift = 29 - state->size_bits - lw_bit_length(any_bits);

    const int32_t points = 1 << (state->size_bits - 1);
    for (int32_t point = 0, reversed = 0; point < points; point++) {
        for (int32_t part = 0; part < 2; part++) {
            int32_t i = 2 * point + part;
            int64_t product = i < state->frame ? (int64_t)state->pending[i] * state->window[i] : 0;
            state->work[2 * reversed + part] = (int32_t)lw_scale(lw_round(product, 30), shift);
        }
        int32_t bit = points >> 1;
        for (; reversed & bit; bit >>= 1) reversed ^= bit;
        reversed |= bit;
    }
    return shift;
}

static void transform(int32_t *z, int32_t points, const int32_t *twiddles) {
    for (int32_t span = 1; span < points; span *= 2) {
        for (int32_t j = 0; j < span; j++) {
            const int32_t *w = twiddles + 2 * j * (points / span);
            const int64_t w_re = w[0], w_im = w[1];
            for (int32_t i = j; i < points; i += 2 * span) {
                int32_t *top = z + 2 * i, *bottom = z + 2 * (i + span);
                int32_t re = (int32_t)lw_round(bottom[0] * w_re - bottom[1] * w_im, 30);
                int32_t im = (int32_t)lw_round(bottom[0] * w_im + bottom[1] * w_re, 30);
                bottom[0] = top[0] - re;
                bottom[1] = top[1] - im;
                top[0] += re;
                top[1] += im;
            }
        }
    }
}

/* |2 X[bin]|^2 of the real signal, untangled from the half-size complex transform. */
static uint64_t doubled_power(const int32_t *z, int32_t points, const int32_t *twiddles,
                              int32_t bin) {
    const int32_t *here = z + 2 * bin, *mirror = z + 2 * (points - bin), *w = twiddles + 2 * bin;
    int64_t odd_re = (int64_t)here[1] + mirror[1], odd_im = (int64_t)mirror[0] - here[0];
    int64_t re = (int64_t)here[0] + mirror[0] + lw_round(odd_re * w[0] - odd_im * w[1], 30);
    int64_t im = (int64_t)here[1] - mirror[1] + lw_round(odd_re * w[1] + odd_im * w[0], 30);
    return (uint64_t)(re * re + im * im);
}

static void write_frame(const lw_log_mel_state *state, int16_t *out) {
    const int32_t points = 1 << (state->size_bits - 1);
    const int shift = load_frame(state);
    transform(state->work, points, state->twiddles);

    const int32_t *weight = state->weights;
    for (int32_t band = 0; band < state->bands; band++) {
        const int32_t first = state->band_bins[2 * band], count = state->band_bins[2 * band + 1];
        uint64_t sum = 0;
        for (int32_t bin = first; bin < first + count; bin++)
            sum += (doubled_power(state->work, points, state->twiddles, bin) >> 10) *
                   (uint64_t)*weight++;
        /* The doubling, the shift by 10 and the Q12 weights leave 4 bits to take off. */
        int32_t level = lw_log2_q8(sum) - 256 * (2 * shift + 4);
        out[band] = (int16_t)(sum && level > 0 ? level : 0);
    }
}

size_t lw_log_mel(lw_log_mel_state *state, const int32_t *in, size_t count, int16_t *out) {
    size_t frames = 0;
    for (size_t i = 0; i < count; i++) {
        state->pending[state->filled++] = in[i];
        if (state->filled < state->frame) continue;
        write_frame(state, out + frames++ * (size_t)state->bands);
        state->filled -= state->hop;
        memmove(state->pending, state->pending + state->hop,
                (size_t)state->filled * sizeof *state->pending);
    }
    return frames;
}
