/* Float64 steps that the ARMA estimators share. A polynomial of order p has p + 1 coefficients,
 * and the first is 1. */
#ifndef LW_POLYNOMIALS_H
#define LW_POLYNOMIALS_H

#include <math.h>
#include <stddef.h>
#include <string.h>

/* As in burg.c, and for its reasons. */
#define REFLECTION_LIMIT (1 - 0x1p-20)
#define ENERGY_FLOOR 0x1p-36

/* The sum of u[i] v[i * step]. Four sums in turn keep the adder busy. */
static inline double lw_dot(const double *u, const double *v, ptrdiff_t step, ptrdiff_t count) {
    double sums[4] = {0, 0, 0, 0};
    ptrdiff_t i = 0;
    for (; i + 4 <= count; i += 4)
        for (ptrdiff_t j = 0; j < 4; j++) sums[j] += u[i + j] * v[(i + j) * step];
    for (; i < count; i++) sums[0] += u[i] * v[i * step];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

static inline void lw_copy(double *to, const double *from, ptrdiff_t count) {
    memcpy(to, from, (size_t)count * sizeof *to);
}

/* From order - 1 to order, with reflection coefficient k. */
static inline void lw_step_up(double *a, ptrdiff_t order, double k) {
    a[order] = 0;
    for (ptrdiff_t i = 0, j = order; i <= j; i++, j--) {
        const double low = a[i], high = a[j];
        a[i] = low + k * high;
        a[j] = high + k * low;
    }
}

static inline void lw_from_reflection(const double *reflection, ptrdiff_t order, double *a) {
    a[0] = 1;
    for (ptrdiff_t i = 1; i <= order; i++) lw_step_up(a, i, reflection[i - 1]);
}

/* Down to order `to`. Returns 0 if a step shows a root on or outside the unit circle. */
static inline int lw_step_down(double *a, ptrdiff_t order, ptrdiff_t to) {
    for (; order > to; order--) {
        const double k = a[order], scale = 1 / (1 - k * k);
        if (!(fabs(k) < 1)) return 0;
        for (ptrdiff_t i = 1, j = order - 1; i <= j; i++, j--) {
            const double low = a[i], high = a[j];
            a[i] = (low - k * high) * scale;
            a[j] = (high - k * low) * scale;
        }
    }
    return 1;
}

static inline int lw_is_stable(const double *a, ptrdiff_t order, double *work) {
    lw_copy(work, a, order + 1);
    return lw_step_down(work, order, 0);
}

/* out: [p + q + 1]. */
static inline void lw_multiply(const double *a, ptrdiff_t p, const double *b, ptrdiff_t q,
                               double *out) {
    memset(out, 0, (size_t)(p + q + 1) * sizeof *out);
    for (ptrdiff_t j = 0; j <= q; j++)
        for (ptrdiff_t i = 0; i <= p; i++) out[i + j] += a[i] * b[j];
}

/* The series divided by the polynomial, from rest, in place. */
static inline void lw_divide(double *series, ptrdiff_t count, const double *b, ptrdiff_t q) {
    for (ptrdiff_t n = 1; n < count; n++)
        series[n] -= lw_dot(b + 1, series + n - 1, -1, n < q ? n : q);
}

#endif
