/* From a block of frames to each filter's range profiles, or on to its summed power map. */
#include "ranges.h"

/* Of one frame's shown cells: the greatest power, and the mean logarithm of the powers. */
typedef struct { double peak, mean_log2; } Look;

/* Fill profiles[filters][frames][symbols][ranges]. */
void range_profiles(const Job *job, Complex *profiles)
{
    const long rows = job->block->frames * job->block->symbols;
    for (long done = 0, top; done < rows; done = top + LANES) {
        top = next_top(job->block->rows, done);
        receive(job->block, top, (Reals){0} + 1);
        filter_to_range(job);
        for (long f = 0; f < job->block->filters; f++) {
            Complex *first = profiles + (f * rows + top) * job->band->kept;
            store_symbols(job->band, ranges_of(job, f), first);
        }
    }
}

/* Transform a filter's strips over time, add their power, and return what that look held. */
static Look add_map(const Job *job, Lanes *strips, Reals *total)
{
    const Plan time = *job->time;
    Look look = {0, 0};
    for (long left = 0; left < job->band->kept;
         left += LANES, strips += time.size, total += time.size) {
        transform(&time, strips);
        Reals highest = {0}, logs = {0};
        for (long row = 0; row < time.size; row++) {
            Reals cells = power(strips[time.places[row]]);
            total[row] += cells;
            highest = greater(highest, cells);
            logs += log2_rough(cells);
        }
        for (long lane = 0; lane < LANES && left + lane < job->shown; lane++) {
            look.peak = highest[lane] > look.peak ? highest[lane] : look.peak;
            look.mean_log2 += (double)logs[lane] / (time.size * job->shown);
        }
    }
    return look;
}

/* Add the frames' maps to totals[filters][strips][velocities], and fill looks[frames][filters]. */
void add_maps(const Job *job, Reals *totals, Look *looks)
{
    const long symbols = job->block->symbols, cells = job->band->kept / LANES * symbols;
    for (long frame = 0; frame < job->block->frames; frame++) {
        to_strips(job, frame, job->strips, symbols);
        for (long at = 0; at < job->block->filters * cells; at += cells)
            *looks++ = add_map(job, job->strips + at, totals + at);
    }
}
