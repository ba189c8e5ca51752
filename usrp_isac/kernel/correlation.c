/* Sums of Y X* and |X|^2 along both axes of a block. correlation.py makes every array. */
#include "block.h"

/* Of one subcarrier over the symbols, or of one symbol over the subcarriers. */
typedef struct { Lanes matched; Reals sent, received; } Sums;

/* Add to by_subcarrier[subcarriers] with the symbols' `weights`, and fill by_symbol[3][symbols]
 * with the subcarriers' `beam`. Y is first multiplied by `correction`.
 */
void correlate(const Block *shared, const Complex *correction, const float *weights,
               const Complex *beam, Sums *by_subcarrier, float *by_symbol)
{
    const Block block = *shared;
    const long size = block.subcarriers, rows = block.frames * block.symbols;
    const int32_t *places = block.rows->places;
    const long run = block.rows->run;
    for (long done = 0, top; done < rows; done = top + LANES) {
        top = done - done % run + within(done % run, LANES, run);
        Reals weight = load_reals(weights + top);
        for (long lane = 0; top + lane < done; lane++)
            weight[lane] = 0; /* The step before has counted it. */
        receive(shared, top, (Reals){0} + 1);
        Sums sums = {{{0}, {0}}, {0}, {0}};
        for (long k = 0; k < size; k++) {
            Lanes x = look_up(block.sent, block.at[k]);
            Lanes y = times(block.received[places[k]], in_every_lane(correction[k]));
            Lanes matched = times(y, conjugate(x));
            Reals sent = power(x);
            Sums *own = by_subcarrier + k;
            own->matched = plus(own->matched, each_scaled(matched, weight));
            own->sent += sent * weight;
            own->received += where_positive(sent, power(y)) * weight;
            sums.matched = plus(sums.matched, times(matched, in_every_lane(beam[k])));
            sums.sent += sent;
        }
        store_reals(by_symbol + top, sums.matched.re);
        store_reals(by_symbol + top + rows, sums.matched.im);
        store_reals(by_symbol + top + 2 * rows, sums.sent);
    }
}
