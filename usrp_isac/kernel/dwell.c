/* The transform of a whole dwell from time to velocity. dwell.py checks the arrays. */
#include "symbols.h"

/* Turn the first eight columns of lines[symbols][stride] into their complex map, with the window
 * `over_time`, and fill powers[LANES][symbols]. `strip` is room for those columns.
 */
void transform_dwell(const Plan *plan, const float *over_time, Complex *lines, long stride,
                     float *powers, Lanes *strip)
{
    const Plan time = *plan;
    /* So long a step defeats the processor's own prefetching. */
    const long ahead = 24;
    for (long row = 0; row < time.size; row++) {
        __builtin_prefetch(lines + (row + ahead) * stride);
        strip[row] = scaled(load_row(lines + row * stride), over_time[row]);
    }
    transform(&time, strip);
    for (long done = 0; done < time.size; done += LANES) {
        long top = within(done, LANES, time.size);
        Reals v[LANES];
        for (long row = top; row < top + LANES; row++) {
            __builtin_prefetch(lines + (row + ahead) * stride);
            __builtin_prefetch(strip + time.places[within(row + ahead, 1, time.size)]);
            Lanes cells = strip[time.places[row]];
            store_row(lines + row * stride, cells);
            v[row - top] = power(cells);
        }
        transpose(v);
        for (long lane = 0; lane < LANES; lane++)
            store_reals(powers + lane * time.size + top, v[lane]);
    }
}
