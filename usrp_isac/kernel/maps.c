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
    long prefix, index_bytes, points, filters;
    long shown;               /* the range cells that count for the strongest cell */
    const Complex *over_band; /* [subcarriers]: the window, and any correction */
    const float *over_time;   /* [symbols]: the window, and the scale */
    const Complex *weights;   /* [filters][points] */
    Sample *samples;          /* [symbols][prefix + FFT size] */
    void *indices;            /* [symbols][subcarriers] */
    Lanes *received;          /* [FFT size] */
    Lanes *channel;           /* [subcarriers] */
    Lanes *strips;            /* [filters][strips][symbols] */
} Job;

typedef struct {
    long position; /* of its first sample in the file */
    long number;   /* of its indices in theirs */
} Frame;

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

/* Fails unless the frame is whole, and each of its indices names a point. */
static bool read_frame(const Job *job, Frame frame)
{
    long samples = job->time.size * (job->prefix + job->symbol.size);
    long elements = job->time.size * job->band.size, bytes = elements * job->index_bytes;
    if (!read_whole(job->samples_file, job->samples, samples * sizeof(Sample),
                    frame.position * sizeof(Sample)) ||
        !read_whole(job->indices_file, job->indices, bytes, frame.number * bytes))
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

/* Transform a filter's strips over time and add their power; return the strongest shown cell. */
static float add_map(const Job *job, Lanes *strips, Reals *total)
{
    const Plan time = job->time;
    long ranges = job->band.kept;
    float best = 0;
    for (long left = 0; left < ranges; left += LANES, strips += time.size, total += time.size) {
        transform(&time, strips);
        Reals highest = {0};
        for (long row = 0; row < time.size; row++) {
            Reals look = power(strips[time.places[row]]);
            total[row] += look;
            highest = greater(highest, look);
        }
        for (long lane = 0; lane < LANES && left + lane < job->shown; lane++)
            best = highest[lane] > best ? highest[lane] : best;
    }
    return best;
}

/* Add the frames' maps to totals[filters][strips][velocities], and raise best[filters] to the
 * strongest cell of any. Returns how many frames were done: all, or those before a damaged one.
 */
long add_frames(const Job *job, const Frame *frames, long count, Reals *totals, float *best)
{
    long symbols = job->time.size, vectors = symbols * job->band.kept / LANES;
    long length = job->prefix + job->symbol.size;
    for (long n = 0; n < count; n++) {
        if (!read_frame(job, frames[n]))
            return n;
        for (long done = 0; done < symbols; done += LANES) {
            long top = within(done, LANES, symbols);
            transform_symbols(&job->symbol, job->samples + top * length, job->prefix,
                              load_reals(job->over_time + top), job->received);
            for (long f = 0; f < job->filters; f++)
                filter_to_range(job, top, job->weights + f * job->points,
                                job->strips + f * vectors);
        }
        for (long f = 0; f < job->filters; f++) {
            float look = add_map(job, job->strips + f * vectors, totals + f * vectors);
            best[f] = look > best[f] ? look : best[f];
        }
    }
    return count;
}
