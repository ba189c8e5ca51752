/* Demodulating symbols, and looking up those that were sent. modem.py checks the arrays. */
#include "symbols.h"

/* Fill grid[symbols][kept bins]; neither is less than LANES. `spectra` is room for a transform. */
void demodulate(Rows *rows, long symbols, Lanes *spectra, Complex *grid)
{
    for (long start = 0; start < symbols; start += rows->run)
        for (long done = 0; done < rows->run; done += LANES) {
            long top = start + within(done, LANES, rows->run);
            load_symbols(rows, top, (Reals){0} + 1, spectra);
            store_symbols(rows->plan, spectra, grid + top * rows->plan->kept);
        }
}

/* Copy the entries of a table, which are 4 or 8 bytes wide, in the order of the indices. */
void take(const void *table, long bytes, const uint16_t *indices, long count, void *out)
{
    if (bytes == 4)
        for (long n = 0; n < count; n++)
            ((float *)out)[n] = ((const float *)table)[indices[n]];
    else
        for (long n = 0; n < count; n++)
            ((Complex *)out)[n] = ((const Complex *)table)[indices[n]];
}
