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

/* Copy a table's entries, of 4 or 8 bytes, in the order of indices of 1 or 2 bytes. */
void take(const void *table, long bytes, const void *indices, long index_bytes, long count,
          void *out)
{
    for (long n = 0; n < count; n++) {
        long at = index_bytes == 1 ? ((const uint8_t *)indices)[n] : ((const uint16_t *)indices)[n];
        if (bytes == 4)
            ((float *)out)[n] = ((const float *)table)[at];
        else
            ((Complex *)out)[n] = ((const Complex *)table)[at];
    }
}
