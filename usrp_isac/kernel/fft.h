/* Eight forward DFTs at once: mixed radix, in place, by decimation in frequency.
 *
 * The bins come out in digit-reversed order and are never sorted. The plan lists where the wanted
 * ones lie, which also serves to shift a spectrum, to gate it, and to invert the transform.
 */
#pragma once

#include <stdbool.h>

#include "lanes.h"

/* plan.py fills this in. */
typedef struct {
    long size, kept;
    const int32_t *radices; /* 2, 4, 8 or odd up to MAX_RADIX; their product is the size */
    const Complex *roots;   /* exp(-j 2 pi n / size) for each n */
    const int32_t *places;  /* where each kept bin lies after the transform */
} Plan;

enum { MAX_RADIX = 61, LANES_IN_L1 = 256 };

INLINE void butterfly_of_4(Lanes v[4])
{
    Lanes even = plus(v[0], v[2]), odd = plus(v[1], v[3]);
    Lanes across = minus(v[0], v[2]), turned = times_j(minus(v[1], v[3]));
    v[0] = plus(even, odd);
    v[1] = minus(across, turned);
    v[2] = minus(even, odd);
    v[3] = plus(across, turned);
}

INLINE void butterfly_of_8(Lanes v[8])
{
    const float root_half = 0.70710678f;
    Lanes even[4], odd[4];
    for (int n = 0; n < 4; n++)
        even[n] = plus(v[n], v[n + 4]), odd[n] = minus(v[n], v[n + 4]);
    odd[1] = scaled(minus(odd[1], times_j(odd[1])), root_half);
    odd[2] = scaled(times_j(odd[2]), -1);
    odd[3] = scaled(plus(odd[3], times_j(odd[3])), -root_half);
    butterfly_of_4(even);
    butterfly_of_4(odd);
    for (int n = 0; n < 4; n++)
        v[2 * n] = even[n], v[2 * n + 1] = odd[n];
}

/* The DFT of a few values; `roots[n * step]` is exp(-j 2 pi n / radix). */
INLINE void butterfly(Lanes *v, int radix, const Complex *roots, long step)
{
    if (radix == 2) {
        Lanes sum = plus(v[0], v[1]);
        v[1] = minus(v[0], v[1]);
        v[0] = sum;
    } else if (radix == 4) {
        butterfly_of_4(v);
    } else if (radix == 8) {
        butterfly_of_8(v);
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

/* Transform the values `part` apart from `at` on, and turn the k-th by `roots[k * turn]`. */
INLINE void combine(const Complex *roots, long size, Lanes *at, int radix, long part, long turn,
                    bool turns)
{
    Lanes v[MAX_RADIX];
    for (int k = 0; k < radix; k++)
        v[k] = in_registers(at[k * part]);
    butterfly(v, radix, roots, size / radix);
    for (int k = 0; k < radix; k++)
        at[k * part] = k && turns ? times(v[k], in_every_lane(roots[k * turn])) : v[k];
}

/* Split each transform of a `length` among these `count` values into `radix` shorter ones. */
INLINE void split(const Plan *plan, Lanes *values, long count, long length, int radix)
{
    const Complex *roots = plan->roots;
    const long size = plan->size, part = length / radix, step = size / length;
    if (part == 1)
        for (Lanes *at = values; at < values + count; at += radix)
            combine(roots, size, at, radix, 1, 0, false);
    else
        for (Lanes *at = values; at < values + count; at += length) {
            combine(roots, size, at, radix, part, 0, false);
            for (long n = 1; n < part; n++)
                combine(roots, size, at + n, radix, part, n * step, true);
        }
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
        case 8: split(plan, values, count, length, 8); break;
        default: split(plan, values, count, length, *radix);
        }
    }
}

INLINE void transform(const Plan *plan, Lanes *values)
{
    transform_part(plan, values, plan->size, plan->radices);
}
