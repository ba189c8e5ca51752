/* From blocks of frames to each filter's one map of a whole dwell. dwell.py holds the strips. */
#include "ranges.h"

/* Of a strip's cells over one frame's symbols: their sum, and that of their powers. */
typedef struct { Lanes sum; Reals energy; } Moments;

/* Put the frames in their `slots` of the job's strips, under the `window` of all slots, and fill
 * moments[frames][filters][strips] from before that window.
 */
void add_to_dwell(const Job *job, const long *slots, const float *window, Moments *moments)
{
    const long symbols = job->block->symbols, length = job->time->size;
    for (long frame = 0; frame < job->block->frames; frame++) {
        const long first = slots[frame] * symbols;
        to_strips(job, frame, job->strips + first, length);
        for (long n = 0; n < job->block->filters * job->band->kept / LANES; n++) {
            Lanes *strip = job->strips + n * length;
            Moments own = {{{0}, {0}}, {0}};
            for (long row = first; row < first + symbols; row++) {
                own = (Moments){plus(own.sum, strip[row]), own.energy + power(strip[row])};
                strip[row] = scaled(strip[row], window[row]);
            }
            *moments++ = own;
        }
    }
}

/* Transform one strip over time, and fill powers[LANES][velocities]. */
void transform_strip(const Plan *plan, Lanes *strip, float *powers)
{
    const Plan time = *plan;
    transform(&time, strip);
    for (long done = 0; done < time.size; done += LANES) {
        long top = within(done, LANES, time.size);
        Reals v[LANES];
        for (long row = 0; row < LANES; row++)
            v[row] = power(strip[time.places[top + row]]);
        transpose(v);
        for (long lane = 0; lane < LANES; lane++)
            store_reals(powers + lane * time.size + top, v[lane]);
    }
}
