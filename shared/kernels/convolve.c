/* One layer of a network: convolution over frames and bands, max pooling, ReLU, and a shortcut.
 *
 * Activations are within +-(2^13 - 1), weights within +-128 and a patch has at most 2048 values,
 * so a sum stays under 2^31. Scaling by a positive gain keeps order, so pooling comes first. */
#include <string.h>

#include "fixed_point.h"
#include "loops.h"

#define ACTIVATION_LIMIT 8191

/* Copies the inputs under the window into one row. Beyond the edges lie zeros. */
static void gather(const lw_layer *layer, const int16_t *in, int64_t frames, int32_t bands,
                   int64_t frame, int32_t band, int16_t *patch) {
    const int32_t width = layer->inputs, row = layer->window_bands * width;
    const int32_t first = band - layer->window_bands / 2, last = first + layer->window_bands;
    const int32_t low = first < 0 ? 0 : first, high = last > bands ? bands : last;
    int64_t at = frame * layer->stride - (layer->window_frames - layer->stride) * layer->gap / 2;
    for (int32_t tap = 0; tap < layer->window_frames; tap++, at += layer->gap, patch += row) {
        const int is_inside = at >= 0 && at < frames;
        if (!is_inside || high - low < layer->window_bands)
            memset(patch, 0, (size_t)row * sizeof *patch);
        if (is_inside)
            memcpy(patch + (low - first) * width, in + (at * bands + low) * width,
                   (size_t)((high - low) * width) * sizeof *patch);
    }
}

void lw_convolve(const lw_loops *loops, const lw_layer *layer, const int16_t *in, size_t frames,
                 int32_t bands, int16_t *patch, int32_t *sums, int16_t *out) {
    const int64_t out_frames = (int64_t)frames / (layer->stride * layer->pool_frames);
    const int64_t least = layer->rectifies ? 0 : INT64_MIN;
    const int16_t *shortcut = in;
    for (int64_t frame = 0; frame < out_frames; frame++) {
        for (int32_t band = 0; band < bands / layer->pool_bands; band++) {
            for (int32_t i = 0; i < layer->outputs; i++) sums[i] = INT32_MIN;
            for (int32_t later = 0; later < layer->pool_frames; later++) {
                for (int32_t higher = 0; higher < layer->pool_bands; higher++) {
                    gather(layer, in, (int64_t)frames, bands, frame * layer->pool_frames + later,
                           band * layer->pool_bands + higher, patch);
                    loops->largest_sums(layer->weights, patch, layer->length, layer->outputs, sums);
                }
            }
            for (int32_t i = 0; i < layer->outputs; i++) {
                int64_t value = lw_round((int64_t)sums[i] * layer->gains[i], 24) + layer->biases[i];
                value = value < least ? least : value;
                if (layer->adds_input) value += *shortcut++;
                *out++ = (int16_t)lw_clamp(value, ACTIVATION_LIMIT);
            }
        }
    }
}
