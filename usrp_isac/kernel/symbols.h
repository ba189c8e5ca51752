/* Between rows of symbols and the lanes in which eight of them are transformed. */
#pragma once

#include "fft.h"

/* A last step of `width` that would overhang `size` overlaps the one before it instead. */
INLINE long within(long start, long width, long size)
{
    return start + width <= size ? start : size - width;
}

/* Fill `spectra` from the samples of eight symbols, read `margin` early, times `factors`. */
static void transform_symbols(const Plan *plan, const Sample *symbols, long prefix, long margin,
                              Reals factors, Lanes *spectra)
{
    long size = plan->size;
    for (long done = 0; done < size; done += 4) {
        long n = within(done, 4, size);
        load_samples(symbols + prefix - margin + n, prefix + size, factors, spectra + n);
    }
    transform(plan, spectra);
}

/* Turn eight bins of eight symbols, so that each of `rows` holds one symbol's bins. */
INLINE void to_rows(const Lanes *spectra, const int32_t places[LANES], Lanes rows[LANES])
{
    Reals re[LANES], im[LANES];
    for (int n = 0; n < LANES; n++)
        re[n] = spectra[places[n]].re, im[n] = spectra[places[n]].im;
    transpose(re);
    transpose(im);
    for (int n = 0; n < LANES; n++)
        rows[n] = (Lanes){re[n], im[n]};
}
