/* The sums behind an autocorrelation. Values within +-2^16 leave room for 2^30 of them. */
#include "loops.h"

void lw_lagged_products(const lw_loops *loops, const int32_t *in, size_t count, size_t lags,
                        int64_t *out) {
    for (size_t lag = 0; lag < lags; lag++)
        out[lag] = lag < count ? loops->dot(in, in + lag, count - lag) : 0;
}
