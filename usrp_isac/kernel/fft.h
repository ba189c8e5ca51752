/* Eight forward DFTs at once: mixed radix, in place, by decimation in frequency.
 *
 * The bins come out in digit-reversed order and are never sorted. The plan lists where the wanted
 * ones lie, which also serves to shift a spectrum, to gate it, and to invert the transform.
 */
#pragma once

#include "lanes.h"

/* plan.py fills this in. */
typedef struct {
    long size, kept;
    const int32_t *radices; /* 2, 4 or odd up to MAX_RADIX; their product is the size */
    const Complex *roots;   /* exp(-j 2 pi n / size) for each n */
    const int32_t *places;  /* where each kept bin lies after the transform */
} Plan;

enum { MAX_RADIX = 61, LANES_IN_L1 = 256 };

/* The DFT of a few values; `roots[n * step]` is exp(-j 2 pi n / radix). */
INLINE void butterfly(Lanes *v, int radix, const Complex *roots, long step)
{
    if (radix == 2) {
        Lanes sum = plus(v[0], v[1]);
        v[1] = minus(v[0], v[1]);
        v[0] = sum;
    } else if (radix == 4) {
        Lanes even = plus(v[0], v[2]), odd = plus(v[1], v[3]);
        Lanes across = minus(v[0], v[2]), turned = times_j(minus(v[1], v[3]));
        v[0] = plus(even, odd);
        v[1] = minus(across, turned);
        v[2] = minus(even, odd);
        v[3] = plus(across, turned);
    } else {
        /* Bins k and -k share the cosines of the sums and the sines of the differences. */
        Lanes first = v[0], sums[MAX_RADIX / 2 + 1], differences[MAX_RADIX / 2 + 1];
        for (int n = 1; 2 * n < radix; n++) {
            sums[n] = plus(v[n], v[radix - n]);
            differences[n] = minus(v[n], v[radix - n]);
            v[0] = plus(v[0], sums[n]);
        }
        for (int k = 1; 2 * k < radix; k++) {
            Lanes even = first, odd = {{0}, {0}};
            for (int n = 1, turn = 0; 2 * n < radix; n++) {
                turn += turn + k < radix ? k : k - radix; /* n k, modulo the radix */
                even = plus(even, scaled(sums[n], roots[turn * step].re));
                odd = plus(odd, scaled(differences[n], roots[turn * step].im));
            }
            v[k] = plus(even, times_j(odd));
            v[radix - k] = minus(even, times_j(odd));
        }
    }
}

/* Split each transform of `radix * part` among these `count` values into `radix` shorter ones. */
INLINE void split_into(const Plan *plan, Lanes *values, long count, int radix, long part)
{
    const Complex *roots = plan->roots;
    long step = plan->size / (radix * part);
    for (Lanes *at = values; at < values + count; at += radix * part)
        for (long n = 0; n < part; n++) {
            Lanes v[MAX_RADIX];
            for (int k = 0; k < radix; k++)
                v[k] = at[n + k * part];
            butterfly(v, radix, roots, step * part);
            for (int k = 0; k < radix; k++)
                at[n + k * part] = k ? times(v[k], in_every_lane(roots[n * k * step])) : v[k];
        }
}

/* The last split needs no twiddle factors. */
INLINE void split(const Plan *plan, Lanes *values, long count, long length, int radix)
{
    if (length > radix)
        split_into(plan, values, count, radix, length / radix);
    else
        for (Lanes *at = values; at < values + count; at += radix)
            butterfly(at, radix, plan->roots, plan->size / radix);
}

/* Transform `count` values. Each part that fits the first-level cache is finished while there. */
static void transform_part(const Plan *plan, Lanes *values, long count, const int32_t *radix)
{
    for (long length = count; length > 1; length /= *radix++) {
        if (length < count && count > LANES_IN_L1) {
            for (long start = 0; start < count; start += length)
                transform_part(plan, values + start, length, radix);
            return;
        }
        /* With a constant radix, the compiler unrolls the butterfly into registers. */
        switch (*radix) {
        case 2: split(plan, values, count, length, 2); break;
        case 3: split(plan, values, count, length, 3); break;
        case 4: split(plan, values, count, length, 4); break;
        case 5: split(plan, values, count, length, 5); break;
        case 7: split(plan, values, count, length, 7); break;
        default: split(plan, values, count, length, *radix);
        }
    }
}

INLINE void transform(const Plan *plan, Lanes *values)
{
    transform_part(plan, values, plan->size, plan->radices);
}
