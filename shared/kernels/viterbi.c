/* The best path through a sparse HMM. Of equal paths, the earlier arc or state wins.
 *
 * Each frame adds two 32-bit terms to a 64-bit score, which is safe for 2^30 frames. */
#include "kernels.h"

#define FORBIDDEN INT32_MIN
#define UNREACHED INT64_MIN

static void follow_arcs(const lw_graph *graph, const int64_t *before, int64_t *after,
                        uint16_t *back) {
    const int32_t *arc = graph->arcs;
    for (int32_t state = 0; state < graph->states; state++) {
        int64_t best = UNREACHED;
        int32_t best_from = 0;
        for (int32_t left = graph->arrivals[state]; left > 0; left--, arc += 2) {
            if (before[arc[0]] == UNREACHED) continue;
            const int64_t score = before[arc[0]] + arc[1];
            best_from = score > best ? arc[0] : best_from;
            best = score > best ? score : best;
        }
        after[state] = best;
        back[state] = (uint16_t)best_from;
    }
}

int64_t lw_viterbi(const lw_graph *graph, const int32_t *scores, size_t frames, size_t columns,
                   int64_t *work, uint16_t *back, uint16_t *path) {
    if (frames == 0) return UNREACHED;
    const size_t states = (size_t)graph->states;
    int64_t *current = work, *spare = work + states;
    for (size_t state = 0; state < states; state++)
        current[state] = graph->entry[state] == FORBIDDEN ? UNREACHED : graph->entry[state];

    for (size_t frame = 0; frame < frames; frame++, scores += columns) {
        if (frame > 0) {
            int64_t *before = current;
            current = spare;
            spare = before;
            follow_arcs(graph, before, current, back + frame * states);
        }
        for (size_t state = 0; state < states; state++)
            if (current[state] != UNREACHED) current[state] += scores[graph->emitter[state]];
    }

    int64_t best = UNREACHED;
    for (size_t state = 0; state < states; state++) {
        if (current[state] == UNREACHED || graph->exit[state] == FORBIDDEN) continue;
        if (current[state] + graph->exit[state] > best) {
            best = current[state] + graph->exit[state];
            path[frames - 1] = (uint16_t)state;
        }
    }
    if (best == UNREACHED) return best;
    for (size_t frame = frames - 1; frame > 0; frame--)
        path[frame - 1] = back[frame * states + path[frame]];
    return best;
}
