/* Gaussian noise by the ziggurat method. noise.py explains it, and makes the tables. */
#include <math.h>
#include <stdbool.h>

#include "lanes.h"

enum { LAYERS = 256 };

typedef struct {
    uint32_t inside[LAYERS]; /* under so many units, a point lies wholly beneath the curve */
    float step[LAYERS];      /* the width of one unit of a layer's 23 bits */
    float density[LAYERS];   /* exp(−x²/2) at its edge */
    float tail, over_tail;   /* where the lowest layer's tail begins, and the reciprocal */
} Ziggurat;

typedef unsigned __int128 Wide __attribute__((aligned(8)));

/* O'Neill's PCG64, whose every step gives two words. The second waits as the `spare`. */
typedef struct { Wide state, increment; uint64_t has_spare, spare; } Bits;

INLINE uint32_t next(Bits *g)
{
    if (!(g->has_spare ^= 1))
        return g->spare;
    g->state = g->state * ((Wide)0x2360ED051FC65DA4 << 64 | 0x4385DF649FCCF645) + g->increment;
    uint64_t folded = g->state >> 64 ^ g->state, turn = g->state >> 122;
    uint64_t both = folded >> turn | folded << (-turn & 63);
    g->spare = both >> 32;
    return both;
}

INLINE float uniform(Bits *g) { return (next(g) >> 8) * 0x1p-24f; }

/* Decide on a point beyond its layer's inner part, which in the lowest layer is drawn anew. */
INLINE bool accept(const Ziggurat *z, Bits *g, uint32_t bits, float *x)
{
    long layer = bits % LAYERS;
    if (layer) {
        /* Rounded by itself, as numpy has it: one other verdict would shift all later draws. */
        volatile float rise = (z->density[layer - 1] - z->density[layer]) * uniform(g);
        return rise + z->density[layer] < exp(-0.5 * *x * *x);
    }
    for (;;) {
        volatile float beyond = -z->over_tail * log1pf(-uniform(g));
        if (-2 * log1pf(-uniform(g)) > beyond * beyond) {
            *x = bits >> 17 & 1 ? -(z->tail + beyond) : z->tail + beyond;
            return true;
        }
    }
}

void fill_normal(const Ziggurat *z, Bits *generator, float *out, long count)
{
    Bits g = *generator; /* A local stays in registers. */
    for (long n = 0; n < count;) {
        uint32_t bits = next(&g), units = bits >> 9;
        union { float value; uint32_t word; } x = {units * z->step[bits % LAYERS]};
        x.word |= bits >> 8 << 31;
        if (__builtin_expect(units < z->inside[bits % LAYERS], 1) || accept(z, &g, bits, &x.value))
            out[n++] = x.value;
    }
    *generator = g;
}
