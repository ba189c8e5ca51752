/* Between rows of symbols and the lanes in which eight of them are transformed. */
#pragma once

#include <errno.h>
#include <unistd.h>

#include "fft.h"

/* A row of values for each symbol. rows.py fills this in. */
typedef struct {
    void *first;           /* of all rows; for a file, room for eight */
    long size, stride;     /* of a row, and from one to the next */
    long run;              /* so many rows follow each other, and at least LANES */
    long are_floats;       /* Complex, or else Sample */
    const Plan *plan;      /* from samples to subcarriers; none if they are subcarriers already */
    const int32_t *places; /* where each subcarrier lies after that */
    const long *positions; /* of each run in the file; none if the rows are in memory */
    long file;
    long failed;           /* set if the file could not be read */
    float scale;
} Rows;

/* A last step of `width` that would overhang `size` overlaps the one before it instead. */
INLINE long within(long start, long width, long size)
{
    return start + width <= size ? start : size - width;
}

/* Read the eight rows from `top` on. They stay in the cache, where a whole frame would not. */
static void read_rows(Rows *rows, long top)
{
    long bytes = ((LANES - 1) * rows->stride + rows->size) * sizeof(Sample);
    long first = rows->positions[top / rows->run] + top % rows->run * rows->stride;
    long offset = first * sizeof(Sample);
    for (long done = 0, got; done < bytes && !rows->failed; done += got < 0 ? 0 : got) {
        got = pread(rows->file, (char *)rows->first + done, bytes - done, offset + done);
        rows->failed = got == 0 || (got < 0 && errno != EINTR);
    }
}

/* Fill `spectra` with the eight symbols from `top` on, demodulated and times `factors`. */
static void load_symbols(Rows *shared, long top, Reals factors, Lanes *spectra)
{
    const Rows rows = *shared; /* A vector's store may alias anything but a local. */
    if (rows.positions)
        read_rows(shared, top), top = 0;
    factors *= rows.scale;
    for (long done = 0; done < rows.size; done += 4) {
        long n = within(done, 4, rows.size), at = top * rows.stride + n;
        if (rows.are_floats)
            load_floats((const Complex *)rows.first + at, rows.stride, factors, spectra + n);
        else
            load_samples((const Sample *)rows.first + at, rows.stride, factors, spectra + n);
    }
    if (rows.plan)
        transform(rows.plan, spectra);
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

/* Write a plan's kept bins as eight rows of `grid`. */
static void store_symbols(const Plan *plan, const Lanes *spectra, Complex *grid)
{
    const long kept = plan->kept;
    for (long bin = 0; bin < kept; bin += LANES) {
        long left = within(bin, LANES, kept);
        Lanes rows[LANES];
        to_rows(spectra, plan->places + left, rows);
        for (long row = 0; row < LANES; row++)
            store_row(grid + row * kept + left, rows[row]);
    }
}
