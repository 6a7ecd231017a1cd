/* The best AR, MA and ARMA(r, r - 1) models of a series (Broersen's ARMAsel), in float64.
 *
 * A candidate that rounding has made unstable or not finite is passed over. Order 0 always stands. */
#include "durbin.h"
#include "kernels.h"
#include "polynomials.h"

typedef struct {
    const double *x;
    ptrdiff_t count, before;        /* `before` samples are backcast */
    ptrdiff_t selected;             /* the best AR order, which sizes the long AR models */
    double *reflection, *powers;    /* Burg's, and the residual power at each order */
    double *extended, *filtered, *e; /* x after its backcast; its residuals; those of a long AR */
    double *long_ar, *a, *b, *last_a, *last_b, *scratch, *sums, *factor;
} search;

static ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

/* Returns the doubles used. With no `work` it only counts them. */
static size_t lay_out(search *s, size_t count, const lw_arma_orders *orders, double *work) {
    const size_t order = (size_t)orders->longest + 2, side = 2 * (size_t)orders->arma + 2;
    double **parts[] = {&s->reflection, &s->powers,   &s->long_ar,  &s->a, &s->b,
                        &s->last_a,     &s->last_b,   &s->scratch,  &s->e, &s->extended,
                        &s->filtered,   &s->sums,     &s->factor};
    const size_t sizes[] = {order, order, order, order, order, order, order, 2 * order, count,
                            count + count / 2, count + count / 2, side * side, side * side};
    size_t used = 0;
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; used += sizes[i++])
        if (work) *parts[i] = work + used;
    return used;
}

static void burg(search *s, ptrdiff_t order) {
    double *forward = s->extended, *backward = s->filtered;
    lw_copy(forward, s->x, s->count);
    lw_copy(backward, s->x, s->count);
    const double total = lw_dot(s->x, s->x, 1, s->count);
    s->powers[0] = total / (double)s->count;
    for (ptrdiff_t i = 0; i < order; i++) {
        const ptrdiff_t left = s->count - 1 - i;
        forward++;
        const double energy = lw_dot(forward, forward, 1, left) + lw_dot(backward, backward, 1, left);
        double k = 0;
        if (energy > 2 * total * ENERGY_FLOOR) k = -2 * lw_dot(forward, backward, 1, left) / energy;
        if (fabs(k) > REFLECTION_LIMIT) k = k < 0 ? -REFLECTION_LIMIT : REFLECTION_LIMIT;
        for (ptrdiff_t n = 0; n < left; n++) {
            const double ahead = forward[n];
            forward[n] += k * backward[n];
            backward[n] += k * ahead;
        }
        s->reflection[i] = k;
        s->powers[i + 1] = s->powers[i] * (1 - k * k);
    }
}

/* By the combined information criterion, CIC. The mean counts as a parameter. */
static void select_ar(const search *s, ptrdiff_t highest, lw_arma *best) {
    double inflation = 1, variances = 0;
    for (ptrdiff_t p = 0; p <= highest; p++) {
        const double v = 1 / (double)(p ? s->count + 1 - p : s->count);
        inflation *= (1 + v) / (1 - v);
        variances += v;
        const double criterion = log(s->powers[p]) + fmax(inflation - 1, 3 * variances);
        if (p && !(criterion < best->criterion)) continue;
        *best = (lw_arma){best->a, best->b, (int32_t)p, 0, s->powers[p], s->powers[p] * inflation,
                          criterion};
    }
    lw_from_reflection(s->reflection, best->p, best->a);
    best->b[0] = 1;
}

/* The residuals of x under a model. The filter settles on the backcast. */
static const double *residuals(search *s, const double *a, ptrdiff_t p, const double *b, ptrdiff_t q) {
    const ptrdiff_t length = s->before + s->count;
    for (ptrdiff_t n = 0; n < length; n++)
        s->filtered[n] = lw_dot(a, s->extended + n, -1, least(n, p) + 1);
    lw_divide(s->filtered, length, b, q);
    return s->filtered + s->before;
}

/* Extends x into the past with a long AR model, and keeps that model's residuals. */
static void backcast(search *s, ptrdiff_t longest) {
    const ptrdiff_t order = least(3 * s->selected + least(9, 1 + s->count / 10), longest);
    lw_from_reflection(s->reflection, order, s->long_ar);
    lw_copy(s->extended + s->before, s->x, s->count);
    for (ptrdiff_t n = s->before - 1; n >= 0; n--)
        s->extended[n] = -lw_dot(s->long_ar + 1, s->extended + n + 1, 1, order);
    lw_copy(s->e, residuals(s, s->long_ar, order, s->long_ar, 0), s->count);
}

/* Keeps the candidate in s->a and s->b if it leads on GIC with a penalty of 3. */
static void offer(search *s, ptrdiff_t p, ptrdiff_t q, lw_arma *best) {
    const double count = (double)s->count, parameters = (double)(p + q + 1);
    double power = s->powers[p];
    if (q) {
        const double *left = residuals(s, s->a, p, s->b, q);
        power = lw_dot(left, left, 1, s->count) / count;
    }
    const double criterion = log(power) + 3 * parameters / count;
    if (p + q && !(criterion < best->criterion)) return;
    *best = (lw_arma){best->a, best->b, (int32_t)p, (int32_t)q, power,
                      power * (count + parameters) / (count - parameters), criterion};
    lw_copy(best->a, s->a, p + 1);
    lw_copy(best->b, s->b, q + 1);
}

static void select_ma(search *s, const lw_arma_orders *orders, lw_arma *best) {
    s->a[0] = s->b[0] = 1;
    offer(s, 0, 0, best);
    if (orders->ma) backcast(s, orders->long_for_ma);
    for (ptrdiff_t q = 1, order = 0; q <= orders->ma; q++) {
        const ptrdiff_t wanted = 2 * s->selected + q < 3 ? 3 : 2 * s->selected + q;
        for (; order < least(wanted, orders->long_for_ma); order++)
            lw_step_up(s->long_ar, order + 1, s->reflection[order]);
        if (lw_ma_from_long_ar(s->long_ar, order, q, s->scratch, s->b)) offer(s, 0, q, best);
    }
}

/* Starts s->a from the last model's A, with the one pole that best fits that model's residuals. */
static void add_pole(search *s, ptrdiff_t last_p, ptrdiff_t p) {
    double sums[16], work[9], pole[2];
    lw_products products = {residuals(s, s->last_a, last_p, s->last_b, last_p - 1), s->e, sums, 1, 0};
    lw_start_products(&products, s->count);
    if (!lw_regress(&products, 1, 1, work, pole) || !(fabs(pole[1]) < 1)) pole[0] = 1, pole[1] = 0;
    lw_multiply(s->last_a, last_p, pole, 1, s->a);
    for (ptrdiff_t i = last_p + 2; i <= p; i++) s->a[i] = 0;
}

/* B from the long AR model over A, then A from the long AR model times B. */
static int refine(search *s, ptrdiff_t long_order, ptrdiff_t p) {
    const ptrdiff_t q = p - 1, left = long_order - p;
    lw_copy(s->scratch, s->long_ar, left + 1);
    lw_divide(s->scratch, left + 1, s->a, p);
    if (!lw_ma_from_long_ar(s->scratch, left, q, s->scratch + left + 1, s->b)) return 0;
    lw_multiply(s->long_ar, long_order, s->b, q, s->scratch);
    if (!lw_step_down(s->scratch, long_order + q, p)) return 0;
    lw_copy(s->a, s->scratch, p + 1);
    return lw_step_down(s->scratch, p, 0);
}

static void select_arma(search *s, const lw_arma_orders *orders, lw_arma *best) {
    s->a[0] = s->b[0] = 1;
    offer(s, 0, 0, best);
    if (!orders->arma) return;
    backcast(s, orders->long_for_arma);
    lw_products products = {s->x, s->e, s->sums, orders->arma, 0};
    lw_start_products(&products, s->count);
    s->a[1] = s->reflection[0];
    int is_regular = 1;
    for (ptrdiff_t p = 1, order = 0, last_p = 1; p <= orders->arma; p++) {
        for (; order < least(3 * s->selected + 2 * p - 1, orders->long_for_arma); order++)
            lw_step_up(s->long_ar, order + 1, s->reflection[order]);
        if (p > 1) {
            int rounds = 1;
            /* More regressors cannot mend equations that were singular with fewer. */
            is_regular = is_regular && lw_regress(&products, p, p - 1, s->factor, s->a);
            if (!is_regular || !lw_is_stable(s->a, p, s->scratch)) {
                add_pole(s, last_p, p);
                rounds = 3 + (int)log10((double)s->count);
            }
            while (rounds && refine(s, order, p)) rounds--;
            if (rounds) continue;
        }
        offer(s, p, p - 1, best);
        lw_copy(s->last_a, s->a, p + 1);
        lw_copy(s->last_b, s->b, p);
        last_p = p;
    }
}

size_t lw_armasel_work(size_t count, const lw_arma_orders *orders) {
    search s;
    return lay_out(&s, count, orders, NULL);
}

void lw_armasel(const double *x, size_t count, const lw_arma_orders *orders, double *work,
                lw_arma *best) {
    search s = {.x = x, .count = (ptrdiff_t)count, .before = (ptrdiff_t)count / 2};
    lay_out(&s, count, orders, work);
    burg(&s, orders->longest);
    select_ar(&s, orders->longest, &best[0]);
    s.selected = best[0].p;
    select_ar(&s, orders->ar, &best[0]);
    select_ma(&s, orders, &best[1]);
    select_arma(&s, orders, &best[2]);
}
