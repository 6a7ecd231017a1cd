/* Between reflection coefficients, AR polynomials and autocorrelations, in float64. Only sums,
 * products and quotients in a fixed order are used, so every processor gives the same bits. */
#include "kernels.h"
#include "polynomials.h"

void lw_polynomial(const double *reflection, size_t order, double *a) {
    lw_from_reflection(reflection, (ptrdiff_t)order, a);
}

void lw_lags(const double *reflection, size_t order, double *a, double *lags) {
    a[0] = lags[0] = 1;
    for (ptrdiff_t i = 1; i <= (ptrdiff_t)order; i++) {
        lw_step_up(a, i, reflection[i - 1]);
        lags[i] = -lw_dot(a + 1, lags + i - 1, -1, i);
    }
}

void lw_levinson(const double *lags, size_t order, double limit, double *a, double *reflection) {
    double error = lags[0];
    a[0] = 1;
    for (ptrdiff_t i = 1; i <= (ptrdiff_t)order; i++) {
        const double k = fmin(fmax(-lw_dot(a, lags + i, -1, i) / error, -limit), limit);
        lw_step_up(a, i, reflection[i - 1] = k);
        error *= 1 - k * k;
    }
}
