/* The best cut of a signal into segments with explicit durations: Viterbi for a hidden semi-Markov
 * model. Of equal cuts, the shorter last segment and the earlier state win.
 *
 * Each frame adds at most three 32-bit terms to a 64-bit score, which is safe for 2^28 frames. */
#include "kernels.h"

#define FORBIDDEN INT32_MIN
#define UNREACHED (INT64_MIN / 2) /* so that a duration can be added before it is noticed */

/* The best score of a cut that ends at `end` with a segment of one state, and that one's length.
 * Both it and `starting` are less that state's scores summed from the first frame. */
static int64_t best_ending(const int32_t *durations, const int32_t *cut, size_t longest,
                           const int64_t *starting, size_t end, uint16_t *length) {
    int64_t best = UNREACHED;
    const size_t inner = longest < end ? longest : end - 1;
    for (size_t last = 0; last < inner; last++) {
        const int64_t before = starting[end - 1 - last], score = before + durations[last];
        if (score <= best || before == UNREACHED || durations[last] == FORBIDDEN) continue;
        best = score;
        *length = (uint16_t)(last + 1);
    }
    if (end <= longest && cut[end - 1] != FORBIDDEN && cut[end - 1] > best) {
        best = cut[end - 1];
        *length = (uint16_t)end;
    }
    return best;
}

int64_t lw_segments(const lw_durations *model, const int32_t *scores, size_t frames, int64_t *work,
                    uint16_t *back, uint16_t *path) {
    const size_t states = (size_t)model->states, longest = (size_t)model->longest;
    uint16_t *lengths = back, *previous = back + (frames + 1) * states;
    int64_t *heard = work, *starting = work + states; /* [states], and [states][frames + 1] */
    for (size_t state = 0; state < states; state++) heard[state] = 0;
    for (size_t i = 0; i < (frames + 1) * states; i++) starting[i] = UNREACHED;

    int64_t best = UNREACHED;
    size_t last_state = 0;
    for (size_t end = 1; end <= frames; end++) {
        const size_t row = end * states;
        for (size_t state = 0; state < states; state++) heard[state] += *scores++;
        for (size_t from = 0; from < states; from++) {
            const int32_t *cut = model->cut + from * longest;
            int64_t score = best_ending(end == frames ? cut : model->whole + from * longest, cut, longest,
                                        starting + from * (frames + 1), end, lengths + row + from);
            if (score == UNREACHED) continue;
            score += heard[from];
            if (end == frames && score > best) {
                best = score;
                last_state = from;
            }
            for (size_t to = 0; to < states; to++) {
                const int32_t move = model->moves[from * states + to];
                int64_t *start = starting + to * (frames + 1) + end;
                if (move != FORBIDDEN && score + move - heard[to] > *start) {
                    *start = score + move - heard[to];
                    previous[row + to] = (uint16_t)from;
                }
            }
        }
    }
    if (best == UNREACHED) return INT64_MIN;
    for (size_t end = frames, state = last_state; end > 0;) {
        for (size_t left = lengths[end * states + state]; left > 0; left--)
            path[--end] = (uint16_t)state;
        if (end > 0) state = previous[end * states + state];
    }
    return best;
}
