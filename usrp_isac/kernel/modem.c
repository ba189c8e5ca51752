/* DFTs of rows and of grids, and looking up the sent symbols. modem.py checks the arrays. */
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

/* Fill cells[symbols][kept bins] with a grid's DFT along both axes. The rest is room. */
void transform_grid(Rows *rows, const Plan *time, Lanes *spectra, Lanes *strips, Complex *cells)
{
    const long symbols = time->size, width = rows->plan->kept;
    for (long done = 0; done < symbols; done += LANES) {
        long top = within(done, LANES, symbols);
        load_symbols(rows, top, (Reals){0} + 1, spectra);
        for (long bin = 0; bin < width; bin += LANES)
            to_rows(spectra, rows->places + within(bin, LANES, width),
                    strips + bin / LANES * symbols + top);
    }
    for (long bin = 0; bin < width; bin += LANES, strips += symbols) {
        transform(time, strips);
        for (long row = 0; row < symbols; row++)
            store_row(cells + row * width + within(bin, LANES, width), strips[time->places[row]]);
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
