/* The whole library, compiled as one unit. */
#include "correlation.c"
#include "demapper.c"
#include "dwell.c"
#include "ldpc.c"
#include "maps.c"
#include "matcher.c"
#include "modem.c"
#include "noise.c"

/* Whether this processor can run the rest, which may have been compiled on another. */
__attribute__((target("no-avx"))) int runs_here(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
