/* Lungwatch's kernels, in integers unless they take doubles. They allocate nothing and keep no
 * globals: the caller owns all state and buffers, and checks sizes and indices before the call.
 *
 * Sound is int32 with full scale at 2^27, and is clamped to +-2^30 between stages.
 * build.py hands this file to cffi without its preprocessor lines, so it holds no macros. */
#ifndef LW_KERNELS_H
#define LW_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* Inner loops, for one instruction set. All give the same bits. */
typedef struct lw_loops lw_loops;
/* Those that this processor can run, from the fastest to the portable ones, and then NULL. */
const lw_loops *lw_usable_loops(size_t rank);
const char *lw_loops_name(const lw_loops *loops);

typedef struct {
    const int32_t *coefficients; /* [up][taps], Q26, oldest sample first */
    int32_t up, down, taps;
    int32_t phase; /* ticks of the upsampled clock until the next output */
} lw_resampler;

/* in: the last taps - 1 samples of the block before, then `count` new ones.
 * Returns the number of samples written, at most count * up / down + 1. */
size_t lw_resample(const lw_loops *loops, lw_resampler *state, const int32_t *in, size_t count,
                   int32_t *out);

/* coefficients: [sections][b0 b1 b2 a1 a2], Q28. state: [sections][4], zeroed. Sections come in twos. */
void lw_biquads(const int32_t *coefficients, int32_t *state, size_t sections, const int32_t *in,
                size_t count, int32_t *out);

typedef struct {
    const int32_t *window;     /* [frame], Q30 */
    const int32_t *twiddles;   /* [size / 2][cos, -sin] of 2 pi k / size, Q30 */
    const int32_t *reversed;   /* [size / 2]: each index with its bits reversed */
    const int32_t *band_bins;  /* [bands][first, count], within 1 .. size / 2 - 1 */
    const int32_t *weights;    /* each band's weights in turn, Q12, at most 1 */
    int32_t frame, hop, bands; /* hop <= frame <= size */
    int32_t size_bits;         /* size = 2^size_bits, from 8 to 1024 */
} lw_mel_layout;

/* in: [(frames - 1) * hop + frame]. work: [16 * size]. powers: [4 * size].
 * out: [frames][bands] of log2(power), Q8. */
void lw_log_mel(const lw_loops *loops, const lw_mel_layout *layout, const int32_t *in,
                size_t frames, int32_t *work, uint64_t *powers, int16_t *out);

/* basis: [cepstra][bands], Q14. out: [frames][cepstra], in the unit of `log_mel`. */
void lw_mfcc(const int16_t *log_mel, size_t frames, size_t bands, const int16_t *basis,
             size_t cepstra, int16_t *out);

/* log2 of each value, Q8. Zero is read as one. */
void lw_log2(const uint64_t *in, size_t count, int16_t *out);

/* These three work down each column of in: [count][columns], where count > 0. Rank 0 is the least.
 * A running window starts width / 2 before its centre, and the ends are mirrored. width < 2^31. */

/* rank < count. work: [count]. out: [columns]. */
void lw_percentile(const int64_t *in, size_t count, size_t columns, size_t rank, uint64_t *work,
                   int64_t *out);

/* rank < width. work: [width]. out: a row for each whole or part step, centred on that step. */
void lw_running_percentile(const int64_t *in, ptrdiff_t count, ptrdiff_t columns, ptrdiff_t width,
                           ptrdiff_t rank, ptrdiff_t step, int64_t *work, int64_t *out);

/* sums: [columns], for work. out: like `in`. */
void lw_running_mean(const int64_t *in, ptrdiff_t count, ptrdiff_t columns, ptrdiff_t width,
                     uint64_t *sums, int64_t *out);

/* out: [lags] of the sum of in[n] in[n + lag]. */
void lw_lagged_products(const lw_loops *loops, const int32_t *in, size_t count, size_t lags,
                        int64_t *out);

/* reflection: [order], Q30. work: [2 * count]. order < count <= 2^24. */
void lw_burg(const lw_loops *loops, const int32_t *in, size_t count, size_t order, int32_t *work,
             int32_t *reflection);

/* A whole AR model, by lw_burg or in float64. work: [4 * count + 2 * order + 16]. a: [order + 1].
 * Returns the variance; negated if rounding may have moved a pole out of the circle, and NaN if a
 * sample is not finite. */
double lw_burg_model(const lw_loops *loops, const int16_t *x, size_t count, size_t order,
                     double *work, double *a);
double lw_float_burg_model(const lw_loops *loops, const double *x, size_t count, size_t order,
                           double *work, double *a);

/* Conversions of an AR model, in float64. reflection: [order]. a and lags: [order + 1]. */
void lw_polynomial(const double *reflection, size_t order, double *a);
void lw_lags(const double *reflection, size_t order, double *a, double *lags);
void lw_levinson(const double *lags, size_t order, double limit, double *a, double *reflection);

/* ME in Q8 between AR models given as Q30 reflection coefficients, each inside +-1.
 * work: [3 * (order + 1)]. observations <= 2^16. */
int64_t lw_model_error(const int32_t *prototype, const int32_t *model, size_t order,
                       int32_t observations, int32_t *work);

/* reflection: [order], Q30. in and out: [count]. work: [order + count]. */
void lw_prediction_errors(const int32_t *reflection, size_t order, const int32_t *in, size_t count,
                          int32_t *work, int32_t *out);

/* reflections: [models][order], Q30, where order <= 48. waves: [bins][order + 1][cos, sin], Q30.
 * work: [order + 1]. out: [models][bins] of log2(power), Q8. */
void lw_ar_spectra(const int32_t *reflections, size_t models, size_t order, const int32_t *waves,
                   size_t bins, int32_t *work, int32_t *out);

/* levels: [(windows - 1) * hop + width] of log2(power), Q8. width and observations are 1 to 2^16.
 * out: [windows] of ME, Q8. */
void lw_sliding_model_error(const int32_t *levels, size_t windows, size_t width, size_t hop,
                            int32_t observations, int64_t *out);

typedef struct {
    int32_t ar, ma, arma;               /* the highest candidates: p, q and r */
    int32_t long_for_ma, long_for_arma; /* the longest AR models behind them: >= 2 q, and >= 2 r */
    int32_t longest;                    /* no less than any of these, and at most count / 2 */
} lw_arma_orders;

typedef struct {
    double *a, *b; /* each [longest + 1] */
    int32_t p, q;
    double residual_power, prediction_error, criterion;
} lw_arma;

/* The number of doubles in `work`. */
size_t lw_armasel_work(size_t count, const lw_arma_orders *orders);

/* x: no mean, not all zero, and near 1 in size. best: [3], for AR, MA and ARMA. */
void lw_armasel(const double *x, size_t count, const lw_arma_orders *orders, double *work,
                lw_arma *best);

/* x: [order + frames * hop], of which the first `order` are the past. step_variance > 0.
 * work: [order + (frames + 1) * order^2]. out: [frames][order]. */
void lw_kalman(const double *x, size_t frames, size_t hop, size_t order, double step_variance,
               double *work, double *out);

typedef struct {
    const int16_t *means;     /* [dimensions][width], in the features' unit */
    const int16_t *scales;    /* likewise: 1 / standard deviation, Q16 */
    const int32_t *constants; /* [mixtures][components]: ln(weight * peak density), Q8 */
    const int16_t *log_add;   /* [129]: ln(1 + exp(-i / 16)), Q8, and then 0 */
    int32_t mixtures, components, dimensions;
    int32_t width; /* mixtures * components, rounded up to a multiple of 8 */
} lw_mixtures;

/* features: [frames][dimensions]. work: [width]. out: [frames][mixtures] of ln(density), Q8. */
void lw_score_mixtures(const lw_loops *loops, const lw_mixtures *model, const int16_t *features,
                       size_t frames, int32_t *work, int32_t *out);

typedef struct {
    const int32_t *arcs;    /* [from, ln(probability)] of the arcs into each state in turn */
    const int32_t *arrivals; /* [states]: how many arcs lead there */
    const int32_t *emitter; /* [states]: the column of the scores that each state reads */
    const int32_t *entry;   /* [states]: ln(probability) of starting here; INT32_MIN forbids */
    const int32_t *exit;    /* [states]: likewise, of ending here */
    int32_t states;
} lw_graph;

/* scores: [frames][columns]. work: [2 * states]. back: [frames][states]. path: [frames].
 * Returns the best path's score, or INT64_MIN, leaving `path` alone, if there is no path. */
int64_t lw_viterbi(const lw_graph *graph, const int32_t *scores, size_t frames, size_t columns,
                   int64_t *work, uint16_t *back, uint16_t *path);

typedef struct {
    const int32_t *whole; /* [states][longest]: ln(probability) of lasting 1, 2, ... frames */
    const int32_t *cut;   /* likewise, at either end of the signal. It must never rise */
    const int32_t *moves; /* [from][to]: ln(probability). INT32_MIN forbids, in all three */
    int32_t states, longest; /* each under 2^16 */
} lw_durations;

/* A Markov chain of sounds that runs inside each segment, and starts afresh from its sound 0. */
typedef struct {
    const int32_t *scores;  /* [frames][sounds]: ln(likelihood), within +-2^13 */
    const int32_t *links;   /* [from][to]: ln(probability), likewise */
    const int32_t *sizes;   /* [grammars]: a grammar allows this many of the first sounds */
    const int32_t *grammar; /* [states]: the one that holds inside that state */
    int32_t sounds, grammars;
} lw_inner_chain;

/* scores: [frames][states]. work: [frames + 2][states]. inner_work: [grammars][2 * sounds + 1][longest].
 * back: [2][frames + 1][states]. path: [frames]. Any state may come first or last.
 * Returns as lw_viterbi does. */
int64_t lw_segments(const lw_durations *model, const lw_inner_chain *inner, const int32_t *scores,
                    size_t frames, int64_t *work, int32_t *inner_work, uint16_t *back,
                    uint16_t *path);

typedef struct {
    const int8_t *weights;   /* [outputs][window_frames][window_bands][inputs] */
    const int32_t *gains;    /* [outputs]: the value of one step of a weight, Q24, not negative */
    const int32_t *biases;   /* [outputs], Q8 */
    int32_t inputs, outputs; /* outputs is a multiple of 4 */
    int32_t window_frames, window_bands;
    int32_t stride, gap; /* frames between two windows, and between the taps of one */
    int32_t pool_frames, pool_bands;
    int32_t rectifies, adds_input; /* the input can be added only if it has the output's shape */
} lw_layer;

/* The number of bytes in `work`, which does not grow with the frames. */
int64_t lw_convolve_work(const lw_layer *layer, int32_t bands);

/* in: [frames][bands][inputs], Q8, within +-8191.
 * out: [frames / (stride * pool_frames)][bands / pool_bands][outputs], like `in`. */
void lw_convolve(const lw_loops *loops, const lw_layer *layer, const int16_t *in, size_t frames,
                 int32_t bands, uint8_t *work, int16_t *out);

#endif
