/* From samples to an AR polynomial and its variance in one call, since at order 25 a second call
 * from Python would cost as much as the lattice. */
#include "loops.h"
#include "polynomials.h"

/* Of the least |A| on the circle to the sum of its coefficients: far over their rounding. */
#define SAFE_RATIO 1e-11
#define POLE_MARGIN 1e-6

/* Stores that straddle two cache lines would cost a fifth of the time. */
static double *on_a_line(double *at) { return at + (-(uintptr_t)at & 63) / sizeof *at; }

static double finished(const double *k, ptrdiff_t order, double power, double *work, double *a) {
    double least = 1, most = 1, widening = 1;
    for (ptrdiff_t i = 0; i < order; i++) least *= 1 - fabs(k[i]), most *= 1 + fabs(k[i]);
    lw_from_reflection(k, order, a);
    for (ptrdiff_t i = 0; i <= order; i++, widening *= 1 + POLE_MARGIN) work[i] = a[i] * widening;
    const int is_sure = least > SAFE_RATIO * most && lw_step_down(work, order, 0);
    return (is_sure ? 1 : -1) * power * least * most;
}

double lw_burg_model(const lw_loops *loops, const int16_t *x, size_t count, size_t order,
                     double *work, double *a) {
    int32_t *samples = (int32_t *)(work + 2 * (order + 1)), *k = samples + count;
    /* The lattice's second half is the one that stays in place. */
    int32_t *lattice = (int32_t *)on_a_line(work + 2 * (order + 1) + (2 * count + order + 1) / 2) - count;
    for (size_t i = 0; i < count; i++) samples[i] = x[i];
    lw_burg(loops, samples, count, order, lattice, k);
    for (size_t i = 0; i < order; i++) work[i] = k[i] * 0x1p-30;
    const double power = (double)loops->dot(samples, samples, count) / (double)count;
    return finished(work, (ptrdiff_t)order, power, work + order + 1, a);
}

double lw_float_burg_model(const lw_loops *loops, const double *x, size_t count, size_t order,
                           double *work, double *a) {
    double *forward = work + 2 * (order + 1), *backward = on_a_line(forward + count);
    double scale = 1;
    lw_copy(forward, x, (ptrdiff_t)count);
    double total = loops->float_dot(x, x, count);
    if (!(total > 1e-100 && total < 1e100)) {
        /* So that no square overflows or vanishes. */
        scale = 0x1p-1000;
        for (size_t i = 0; i < count; i++) scale = fmax(scale, fabs(x[i]));
        for (size_t i = 0; i < count; i++) forward[i] /= scale;
        if (isnan(total = loops->float_dot(forward, forward, count))) return NAN;
    }
    lw_copy(backward, forward, (ptrdiff_t)count);
    memset(work, 0, order * sizeof *work);
    double energy = 2 * total, summed = energy;
    for (size_t stage = 0, left = count - 1; stage < order; stage++, left--) {
        /* The energy follows from the last stage's, until that would lose three digits. */
        energy -= forward[0] * forward[0] + backward[left] * backward[left];
        forward++;
        if (energy < 1e-3 * summed)
            energy = summed =
                loops->float_dot(forward, forward, left) + loops->float_dot(backward, backward, left);
        if (energy <= 2 * total * ENERGY_FLOOR) break;
        double k = -2 * loops->float_dot(forward, backward, left) / energy;
        work[stage] = k = fabs(k) < REFLECTION_LIMIT ? k : copysign(REFLECTION_LIMIT, k);
        if (stage + 1 < order) loops->float_step(forward, backward, left, k);
        energy *= 1 - k * k;
    }
    const double power = total / (double)count;
    return finished(work, (ptrdiff_t)order, power, work + order + 1, a) * scale * scale;
}
