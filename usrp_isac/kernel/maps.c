/* From a block of frames to each filter's range profiles, or on to its summed power map.
 *
 * Eight symbols at once, one in each lane, take every step without leaving the cache: demodulate,
 * subtract a channel, filter, and transform to the gated ranges. maps.py makes every array.
 */
#include "symbols.h"

/* A block, and what is done to it. No size is less than LANES. */
typedef struct {
    const Rows *rows;
    const Plan *band, *time;  /* subcarriers to ranges; for maps, symbols to velocities */
    long frames, symbols, points, filters, rank;
    long shown;               /* the range cells that count for a Look */
    const uint16_t *indices;  /* [frames][symbols][subcarriers]; none if each has its own point */
    const Complex *sent;      /* [points] */
    const Complex *weights;   /* [filters][points] */
    const Complex *gains;     /* [rank][frames][symbols], and */
    const Complex *shapes;    /* [rank][subcarriers]: the channel is the sum of their products */
    const float *over_time;   /* [symbols]: the window */
    const Complex *over_band; /* [subcarriers]: the window, and any correction */
    Lanes *received;          /* [a row's size] */
    Lanes *channel;           /* [subcarriers] */
    Lanes *strips;            /* [filters][ranges / LANES][symbols], for maps */
} Job;

/* Of one frame's shown cells: the greatest power, and the mean logarithm of the powers. */
typedef struct { double peak, mean_log2; } Look;

/* Return a table's entries for one subcarrier of eight symbols, from element `n` down. */
INLINE Lanes entries(const Complex *table, const uint16_t *indices, long n, long subcarriers)
{
    long at[LANES];
    if (indices)
        for (long lane = 0; lane < LANES; lane++)
            at[lane] = indices[n + lane * subcarriers];
    else
        for (long lane = 0; lane < LANES; lane++)
            at[lane] = n + lane * subcarriers;
    return look_up(table, at);
}

/* Fill `received` with Y - H X of the block's eight symbols from `top` on. */
static void receive(const Job *shared, long top)
{
    const Job job = *shared; /* A vector's store may alias anything but a local. */
    const long size = job.band->size;
    const int32_t *places = job.rows->places;
    Reals window = load_reals(job.over_time + top % job.symbols);
    load_symbols(job.rows, top, window, job.received);
    if (!job.rank)
        return;
    Lanes gains[job.rank];
    for (long r = 0; r < job.rank; r++) {
        Lanes gain = entries(job.gains + r * job.frames * job.symbols, 0, top, 1);
        gains[r] = (Lanes){gain.re * window, gain.im * window};
    }
    for (long k = 0; k < size; k++) {
        Lanes channel = {{0}, {0}}, sent = entries(job.sent, job.indices, top * size + k, size);
        for (long r = 0; r < job.rank; r++)
            channel = plus(channel, times(gains[r], in_every_lane(job.shapes[r * size + k])));
        job.received[places[k]] = minus(job.received[places[k]], times(channel, sent));
    }
}

/* Fill `channel` with those symbols' range profiles under a filter. */
static void filter_to_range(const Job *shared, long top, long filter)
{
    const Job job = *shared;
    const long size = job.band->size;
    const int32_t *places = job.rows->places;
    const Complex *weights = job.weights + filter * job.points;
    for (long k = 0; k < size; k++) {
        Lanes received = times(job.received[places[k]], in_every_lane(job.over_band[k]));
        job.channel[k] = times(received, entries(weights, job.indices, top * size + k, size));
    }
    transform(job.band, job.channel);
}

/* Fill profiles[filters][frames][symbols][ranges]. */
void range_profiles(const Job *job, Complex *profiles)
{
    long rows = job->frames * job->symbols;
    for (long start = 0; start < rows; start += job->symbols)
        for (long done = 0; done < job->symbols; done += LANES) {
            long top = start + within(done, LANES, job->symbols);
            receive(job, top);
            for (long f = 0; f < job->filters; f++) {
                filter_to_range(job, top, f);
                store_symbols(job->band, job->channel, profiles + (f * rows + top) * job->band->kept);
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
    const long symbols = job->symbols, strips = job->band->kept / LANES;
    for (long frame = 0; frame < job->frames; frame++) {
        for (long done = 0; done < symbols; done += LANES) {
            long top = within(done, LANES, symbols);
            receive(job, frame * symbols + top);
            for (long f = 0; f < job->filters; f++) {
                filter_to_range(job, frame * symbols + top, f);
                for (long strip = 0; strip < strips; strip++)
                    to_rows(job->channel, job->band->places + strip * LANES,
                            job->strips + (f * strips + strip) * symbols + top);
            }
        }
        for (long at = 0; at < job->filters * strips * symbols; at += strips * symbols)
            *looks++ = add_map(job, job->strips + at, totals + at);
    }
}
