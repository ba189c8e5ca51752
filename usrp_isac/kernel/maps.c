/* From a capture's files to each filter's summed power map, for a few frames at a time.
 *
 * Eight symbols at once, one in each lane, go from samples to range profiles without leaving the
 * cache. The profiles are stored in strips of eight range cells, for the transform over time.
 * maps.py makes every array; only what the files hold is checked here.
 */
#include <errno.h>
#include <stdbool.h>
#include <unistd.h>

#include "symbols.h"

/* One thread's transforms and arrays. No size is less than LANES. */
typedef struct {
    Plan symbol, band, time; /* samples to subcarriers, those to ranges, symbols to velocities */
    long samples_file, indices_file;
    long prefix, margin, index_bytes, points, filters;
    long shown;               /* the range cells that count for a Look */
    const Complex *over_band; /* [subcarriers]: the window, and any correction */
    const float *over_time;   /* [symbols]: the window, and the scale */
    const Complex *weights;   /* [filters][points] */
    Sample *samples;          /* [LANES][prefix + FFT size] */
    void *indices;            /* [symbols][subcarriers] */
    Lanes *received;          /* [FFT size] */
    Lanes *channel;           /* [subcarriers] */
    Lanes *strips;            /* [filters][strips][symbols] */
} Job;

typedef struct {
    long position; /* of its first sample in the file */
    long number;   /* of its indices in theirs */
} Frame;

/* Of one frame's shown cells: the greatest power, and the mean logarithm of the powers. */
typedef struct { double peak, mean_log2; } Look;

INLINE long index_at(const void *indices, long bytes, long n)
{
    return bytes == 1 ? ((const uint8_t *)indices)[n] : ((const uint16_t *)indices)[n];
}

static bool read_whole(long file, void *out, long bytes, long offset)
{
    for (long done = 0, got; done < bytes; done += got < 0 ? 0 : got) {
        got = pread(file, (char *)out + done, bytes - done, offset + done);
        if (got == 0 || (got < 0 && errno != EINTR))
            return false;
    }
    return true;
}

/* Fails unless a frame's indices are all there, and each names a point. */
static bool read_indices(const Job *job, long number)
{
    long elements = job->time.size * job->band.size, bytes = elements * job->index_bytes;
    if (!read_whole(job->indices_file, job->indices, bytes, number * bytes))
        return false;
    uint16_t highest = 0;
    for (long n = 0; n < elements; n++) {
        uint16_t index = index_at(job->indices, job->index_bytes, n);
        highest = index > highest ? index : highest;
    }
    return highest < job->points;
}

/* Fill `channel` with the Y of the eight symbols from `top` on, times a filter's weights. */
INLINE void weigh(const Job *job, long top, const Complex *weights, long index_bytes)
{
    const Job own = *job; /* A vector's store may alias anything but a local. */
    for (long k = 0; k < own.band.size; k++) {
        long sent[LANES];
        for (long lane = 0; lane < LANES; lane++)
            sent[lane] = index_at(own.indices, index_bytes, (top + lane) * own.band.size + k);
        Lanes received = times(own.received[own.symbol.places[k]], in_every_lane(own.over_band[k]));
        own.channel[k] = times(received, look_up(weights, sent));
    }
}

/* Write those symbols' range profiles under a filter into its strips. */
static void filter_to_range(const Job *job, long top, const Complex *weights, Lanes *strips)
{
    if (job->index_bytes == 1)
        weigh(job, top, weights, 1);
    else
        weigh(job, top, weights, 2);
    transform(&job->band, job->channel);
    for (long left = 0; left < job->band.kept; left += LANES, strips += job->time.size)
        to_rows(job->channel, job->band.places + left, strips + top);
}

/* Transform a filter's strips over time, add their power, and return what that look held. */
static Look add_map(const Job *job, Lanes *strips, Reals *total)
{
    const Plan time = job->time;
    Look look = {0, 0};
    for (long left = 0; left < job->band.kept;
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

/* Add the frames' maps to totals[filters][strips][velocities], and fill looks[frames][filters].
 * Returns how many frames were done: all, or those before a damaged one.
 */
long add_frames(const Job *job, const Frame *frames, long count, Reals *totals, Look *looks)
{
    long symbols = job->time.size, vectors = symbols * job->band.kept / LANES;
    long length = job->prefix + job->symbol.size;
    for (long n = 0; n < count; n++) {
        if (!read_indices(job, frames[n].number))
            return n;
        for (long done = 0; done < symbols; done += LANES) {
            long top = within(done, LANES, symbols);
            /* Eight symbols stay in the cache, where a whole frame would push the strips out. */
            if (!read_whole(job->samples_file, job->samples, LANES * length * sizeof(Sample),
                            (frames[n].position + top * length) * sizeof(Sample)))
                return n;
            transform_symbols(&job->symbol, job->samples, job->prefix, job->margin,
                              load_reals(job->over_time + top), job->received);
            for (long f = 0; f < job->filters; f++)
                filter_to_range(job, top, job->weights + f * job->points,
                                job->strips + f * vectors);
        }
        for (long f = 0; f < job->filters; f++)
            *looks++ = add_map(job, job->strips + f * vectors, totals + f * vectors);
    }
    return count;
}
