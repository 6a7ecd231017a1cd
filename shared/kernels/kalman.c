/* Time-varying AR coefficients by a Kalman filter and a Rauch-Tung-Striebel smoother, in float64.
 *
 * x[n] = a . (x[n-1] ... x[n-p]) + v, where v has variance 1. The coefficients take one step of a
 * random walk at the start of each hop, so a hop of 1 is Yildirim's eq. 3.19 to 3.27. */
#include "kernels.h"
#include "polynomials.h"

static void observe(const double *x, ptrdiff_t order, double *a, double *covariance, double *gain) {
    double doubt = 1, error = *x;
    for (ptrdiff_t i = 0; i < order; i++) {
        gain[i] = 0;
        for (ptrdiff_t j = 0; j < order; j++) gain[i] += covariance[i * order + j] * x[-1 - j];
        doubt += gain[i] * x[-1 - i];
        error -= a[i] * x[-1 - i];
    }
    const double weight = 1 / doubt;
    for (ptrdiff_t i = 0; i < order; i++) {
        a[i] += gain[i] * error * weight;
        /* Both halves get the same product, so the matrix stays symmetric. */
        for (ptrdiff_t j = 0; j < order; j++) covariance[i * order + j] -= gain[i] * gain[j] * weight;
    }
}

/* Solves in place by elimination. The matrix is positive definite, so it needs no pivoting. */
static void solve(double *matrix, double *vector, ptrdiff_t order) {
    for (ptrdiff_t i = 0; i < order; i++) {
        for (ptrdiff_t row = 0; row < order; row++) {
            if (row == i) continue;
            const double factor = matrix[row * order + i] / matrix[i * order + i];
            for (ptrdiff_t j = i; j < order; j++) matrix[row * order + j] -= factor * matrix[i * order + j];
            vector[row] -= factor * vector[i];
        }
    }
    for (ptrdiff_t i = 0; i < order; i++) vector[i] /= matrix[i * order + i];
}

void lw_kalman(const double *x, size_t frames, size_t hop, size_t order, double step_variance,
               double *work, double *out) {
    const ptrdiff_t p = (ptrdiff_t)order, square = p * p;
    double *vector = work, *matrix = work + p, *covariances = matrix + square;
    x += p;
    for (size_t frame = 0; frame < frames; frame++) {
        double *a = out + frame * order, *covariance = covariances + frame * order * order;
        for (ptrdiff_t i = 0; i < p; i++) a[i] = frame ? a[i - p] : 0;
        for (ptrdiff_t i = 0; i < square; i++) covariance[i] = frame ? covariance[i - square] : 0;
        for (ptrdiff_t i = 0; i < p; i++) covariance[i * p + i] += frame ? step_variance : 100;
        for (size_t n = 0; n < hop; n++) observe(x++, p, a, covariance, vector);
    }
    /* With P the covariance and Q the step's, P (P + Q)^-1 d is d - Q (P + Q)^-1 d. */
    for (size_t frame = frames; frame-- > 1;) {
        double *later = out + frame * order, *a = later - p;
        lw_copy(matrix, covariances + (frame - 1) * order * order, square);
        for (ptrdiff_t i = 0; i < p; i++) {
            matrix[i * p + i] += step_variance;
            vector[i] = later[i] - a[i];
        }
        solve(matrix, vector, p);
        for (ptrdiff_t i = 0; i < p; i++) a[i] = later[i] - step_variance * vector[i];
    }
}
