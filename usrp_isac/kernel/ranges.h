/* The steps from a block's symbols to their range profiles.
 *
 * Eight symbols at once, one in each lane, take every step without leaving the cache: demodulate,
 * subtract a channel, filter, and transform to the gated ranges. maps.py fills in the Job.
 */
#pragma once

#include "block.h"

typedef struct {
    const Block *block;
    const Plan *band, *time;  /* a comb to ranges; for maps, symbols to velocities */
    long combs;               /* each holds every so many-th subcarrier */
    long shown;               /* the range cells that count for a Look */
    const Complex *turns;     /* [combs][ranges]: the phase of each comb's first subcarrier */
    const float *over_time;   /* [symbols]: the window */
    const Complex *over_band; /* [subcarriers]: the window, and any correction */
    Lanes *ranges, *spare;    /* [the tables' columns][a comb's size] */
    Lanes *strips;            /* [filters][ranges / LANES][symbols of a map] */
} Job;

/* Fill `columns` with a comb's Y G under each filter, after Y itself if more than one needs it. */
static void filter_comb(const Job *shared, long comb, Lanes *columns)
{
    const Job job = *shared; /* A vector's store may alias anything but a local. */
    const Block block = *job.block;
    const long size = job.band->size;
    const int32_t *places = block.rows->places;
    for (long n = 0, k = comb; n < size; n++, k += job.combs) {
        Lanes found[2];
        look_up_two(block.tables, block.at[k], found);
        Lanes y = times(less_echo(&block, places, k, found[0]), in_every_lane(job.over_band[k]));
        if (block.filters > 1)
            columns[n] = y;
        columns[size + n] = times(y, found[1]);
    }
    for (long column = 2; column <= block.filters; column += 2)
        for (long n = 0, k = comb; n < size; n++, k += job.combs) {
            Lanes found[2], y = columns[n];
            look_up_two(block.tables + column * block.points, block.at[k], found);
            columns[column * size + n] = times(y, found[0]);
            columns[(column + 1) * size + n] = times(y, found[1]);
        }
}

INLINE Lanes *ranges_of(const Job *job, long filter)
{
    return job->ranges + (1 + filter) * job->band->size;
}

/* Fill each filter's `ranges_of` with the range profiles of the symbols that were received.
 *
 * A short gate needs no whole transform: it is the sum of the combs' short ones, which is less work
 * and stays in the first-level cache.
 */
static void filter_to_range(const Job *job)
{
    const Plan band = *job->band;
    for (long comb = 0; comb < job->combs; comb++) {
        Lanes *columns = comb ? job->spare : job->ranges;
        const Complex *turns = job->turns + comb * band.kept;
        filter_comb(job, comb, columns);
        for (long f = 0; f < job->block->filters; f++) {
            Lanes *own = columns + (1 + f) * band.size, *sums = ranges_of(job, f);
            transform(&band, own);
            for (long cell = 0; comb && cell < band.kept; cell++) {
                long at = band.places[cell];
                sums[at] = plus_product(sums[at], own[at], in_every_lane(turns[cell]));
            }
        }
    }
}

/* Write a frame's range profiles to strips[filters][ranges / LANES], which lie `length` apart. */
static void to_strips(const Job *job, long frame, Lanes *strips, long length)
{
    const long symbols = job->block->symbols, count = job->band->kept / LANES;
    for (long done = 0; done < symbols; done += LANES) {
        long top = within(done, LANES, symbols);
        receive(job->block, frame * symbols + top, load_reals(job->over_time + top));
        filter_to_range(job);
        for (long f = 0; f < job->block->filters; f++)
            for (long strip = 0; strip < count; strip++)
                to_rows(ranges_of(job, f), job->band->places + strip * LANES,
                        strips + (f * count + strip) * length + top);
    }
}
