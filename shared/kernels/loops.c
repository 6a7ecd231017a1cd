/* Choosing the inner loops at run time. */
#include "loops.h"

const lw_loops *lw_fastest_loops(void) {
    const lw_loops *found = lw_avx2_loops();
    if (!found) found = lw_neon_loops();
    return found ? found : &lw_portable_loops;
}

const lw_loops *lw_plain_loops(void) { return &lw_portable_loops; }

const char *lw_loops_name(const lw_loops *loops) { return loops->name; }
