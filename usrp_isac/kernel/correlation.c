/* Sums of a block's filtered symbols along either axis. correlation.py makes every array. */
#include <string.h>

#include "block.h"

/* Y X* and |X|^2 of one subcarrier over the symbols, or of one symbol over the subcarriers. */
typedef struct { Lanes matched; Reals sent; } Sums;

/* Add to by_subcarrier[subcarriers] with the symbols' `weights`, and fill by_symbol[4][symbols]:
 * Sums with the subcarriers' `beam`, and the used ones' |Y|^2 with their `levels`.
 */
void correlate(const Block *shared, const float *weights, const Complex *beam, const float *levels,
               Sums *by_subcarrier, float *by_symbol)
{
    const Block block = *shared; /* A vector's store may alias anything but a local. */
    const long rows = block.frames * block.symbols;
    const int32_t *places = block.rows->places;
    for (long done = 0, top; done < rows; done = top + LANES) {
        top = next_top(block.rows, done);
        Reals weight = load_reals(weights + top), received = {0};
        for (long lane = 0; top + lane < done; lane++)
            weight[lane] = 0; /* The step before has counted it. */
        receive(shared, top, (Reals){0} + 1);
        Sums sums = {{{0}, {0}}, {0}};
        for (long k = 0; k < block.subcarriers; k++) {
            Lanes x = look_up(block.tables, block.at[k]), y = less_echo(&block, places, k, x);
            Lanes matched = times(y, conjugate(x));
            Reals sent = power(x);
            Sums *own = by_subcarrier + k;
            own->matched = plus(own->matched, each_scaled(matched, weight));
            own->sent += sent * weight;
            sums.matched = plus_product(sums.matched, matched, in_every_lane(beam[k]));
            sums.sent += sent;
            received += where_positive(sent, power(y)) * levels[k];
        }
        Reals fields[] = {sums.matched.re, sums.matched.im, sums.sent, received};
        for (long n = 0; n < 4; n++)
            store_reals(by_symbol + n * rows + top, fields[n]);
    }
}

/* Fill out[count][frames][symbols] with each symbol's sums under beams[subcarriers][count]: of the
 * first filter's Y G for the first `of_echo` beams, and of its X G for the rest.
 */
void project(const Block *shared, const Complex *beams, long of_echo, long count, Complex *out)
{
    const Block block = *shared;
    const long rows = block.frames * block.symbols;
    const int32_t *places = block.rows->places;
    for (long done = 0, top; done < rows; done = top + LANES) {
        top = next_top(block.rows, done);
        receive(shared, top, (Reals){0} + 1);
        Lanes sums[count];
        memset(sums, 0, sizeof sums);
        for (long k = 0; k < block.subcarriers; k++) {
            const Complex *beam = beams + k * count;
            Lanes found[2];
            look_up_two(block.tables, block.at[k], found);
            Lanes estimate = times(less_echo(&block, places, k, found[0]), found[1]);
            Reals passed = times(found[0], found[1]).re;
            for (long n = 0; n < of_echo; n++)
                sums[n] = plus(sums[n], times(estimate, in_every_lane(beam[n])));
            for (long n = of_echo; n < count; n++)
                sums[n] = plus(sums[n], each_scaled(in_every_lane(beam[n]), passed));
        }
        for (long n = 0; n < count; n++)
            store_row(out + n * rows + top, sums[n]);
    }
}
