/* Demodulating symbols. modem.py checks the arrays. */
#include "symbols.h"

/* Fill grid[symbols][kept bins]; neither is less than LANES. `spectra` is room for a transform. */
void demodulate(const Plan *plan, const Sample *samples, long symbols, long prefix, long margin,
                float scale, Lanes *spectra, Complex *grid)
{
    Reals factors = (Reals){0} + scale;
    for (long symbol = 0; symbol < symbols; symbol += LANES) {
        long top = within(symbol, LANES, symbols);
        const Sample *first = samples + top * (prefix + plan->size);
        transform_symbols(plan, first, prefix, margin, factors, spectra);
        for (long bin = 0; bin < plan->kept; bin += LANES) {
            long left = within(bin, LANES, plan->kept);
            Lanes rows[LANES];
            to_rows(spectra, plan->places + left, rows);
            for (long row = 0; row < LANES; row++)
                store_row(grid + (top + row) * plan->kept + left, rows[row]);
        }
    }
}
