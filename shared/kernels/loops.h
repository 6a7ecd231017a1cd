/* The kernels' inner loops. Each instruction set has a file of them, and all give the same bits.
 * portable.c defines what each computes; the kernel that calls it says why it cannot overflow. */
#ifndef LW_LOOPS_H
#define LW_LOOPS_H

#include "kernels.h"

#define LW_LANES 8 /* frames, or mixture components, that are worked on side by side */
#define LW_DISTANCE_LIMIT (16 * 256)

typedef struct {
    int32_t re[LW_LANES], im[LW_LANES];
} lw_points;

struct lw_loops {
    const char *name;
    int64_t (*dot)(const int32_t *left, const int32_t *right, size_t count);
    /* sums: of (f + b)^2, and of (f - b)^2. */
    void (*lattice_sums)(const int32_t *f, const int32_t *b, size_t count, int64_t *sums);
    void (*lattice_step)(int32_t *f, int32_t *b, size_t count, int32_t k);
    double (*float_dot)(const double *left, const double *right, size_t count);
    void (*float_step)(double *f, double *b, size_t count, double k);
    /* Returns the OR of the results' magnitudes. */
    uint32_t (*window)(const int32_t *in, const int32_t *window, size_t count, int32_t *out);
    /* One butterfly for every `2 * span` points from `z` to `end`, all with the same twiddle. */
    void (*butterflies)(lw_points *z, const lw_points *end, int32_t span, const int32_t *twiddle);
    /* |2 X|^2 >> 10 of a real signal's bin, untangled from the half-size complex transform. */
    void (*powers)(const lw_points *here, const lw_points *mirror, const int32_t *twiddle,
                   uint64_t *out);
    /* length is a multiple of 16, and outputs of 4. */
    void (*largest_sums)(const int16_t *weights, const int16_t *patch, int32_t length,
                         int32_t outputs, int32_t *largest);
    /* means and scales: [dimensions][count]. count is a multiple of LW_LANES. */
    void (*squared_distances)(const int16_t *features, const int16_t *means, const int16_t *scales,
                              int32_t dimensions, int32_t count, int32_t *out);
};

/* Each is NULL where the processor lacks those instructions. */
const lw_loops *lw_avx2_loops(void);
const lw_loops *lw_neon_loops(void);
extern const lw_loops lw_portable_loops;

#endif
