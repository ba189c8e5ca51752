/* From a block of frames to each filter's range profiles, or on to its summed power map.
 *
 * Eight symbols at once, one in each lane, take every step without leaving the cache: demodulate,
 * subtract a channel, filter, and transform to the gated ranges. maps.py makes every array.
 */
#include "block.h"

typedef struct {
    const Block *block;
    const Plan *band, *time;  /* subcarriers to ranges; for maps, symbols to velocities */
    long filters;
    long shown;               /* the range cells that count for a Look */
    const Complex *weights;   /* [filters][points] */
    const float *over_time;   /* [symbols]: the window */
    const Complex *over_band; /* [subcarriers]: the window, and any correction */
    Lanes *channel;           /* [subcarriers] */
    Lanes *strips;            /* [filters][ranges / LANES][symbols], for maps */
} Job;

/* Of one frame's shown cells: the greatest power, and the mean logarithm of the powers. */
typedef struct { double peak, mean_log2; } Look;

/* Fill `channel` with the range profiles, under a filter, of the symbols that were received. */
static void filter_to_range(const Job *shared, long filter)
{
    const Job job = *shared;
    const Block block = *job.block;
    const long size = block.subcarriers;
    const int32_t *places = block.rows->places;
    const Complex *weights = job.weights + filter * block.points;
    for (long k = 0; k < size; k++) {
        Lanes received = times(block.received[places[k]], in_every_lane(job.over_band[k]));
        job.channel[k] = times(received, look_up(weights, block.at[k]));
    }
    transform(job.band, job.channel);
}

/* Fill profiles[filters][frames][symbols][ranges]. */
void range_profiles(const Job *job, Complex *profiles)
{
    const long symbols = job->block->symbols, rows = job->block->frames * symbols;
    for (long start = 0; start < rows; start += symbols)
        for (long done = 0; done < symbols; done += LANES) {
            long top = start + within(done, LANES, symbols);
            receive(job->block, top, (Reals){0} + 1);
            for (long f = 0; f < job->filters; f++) {
                filter_to_range(job, f);
                Complex *first = profiles + (f * rows + top) * job->band->kept;
                store_symbols(job->band, job->channel, first);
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
    const long symbols = job->block->symbols, strips = job->band->kept / LANES;
    for (long frame = 0; frame < job->block->frames; frame++) {
        for (long done = 0; done < symbols; done += LANES) {
            long top = within(done, LANES, symbols);
            receive(job->block, frame * symbols + top, load_reals(job->over_time + top));
            for (long f = 0; f < job->filters; f++) {
                filter_to_range(job, f);
                for (long strip = 0; strip < strips; strip++)
                    to_rows(job->channel, job->band->places + strip * LANES,
                            job->strips + (f * strips + strip) * symbols + top);
            }
        }
        for (long at = 0; at < job->filters * strips * symbols; at += strips * symbols)
            *looks++ = add_map(job, job->strips + at, totals + at);
    }
}
