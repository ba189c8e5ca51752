/* A block of frames, and the first steps that it takes: demodulate, and subtract a channel. */
#pragma once

#include "symbols.h"

/* block.py fills this in. No size is less than LANES. */
typedef struct {
    Rows *rows;
    long frames, symbols, subcarriers, points, rank, filters;
    long index_bytes;      /* 1 or 2; 0 if each element has a point of its own */
    const char *indices;   /* [frames][symbols][subcarriers] */
    const Complex *tables; /* [filters / 2 + 1][points][2]: X, and then each filter's weight */
    const Complex *gains;  /* [rank][frames][symbols], and */
    const Complex *shapes; /* [rank][subcarriers]: the channel is the sum of their products */
    /* The rest is room for eight symbols. */
    Lanes *received;       /* [a row's size] */
    Lanes *minus_gains;    /* [rank] */
    uint32_t (*at)[LANES]; /* [subcarriers]: where their points lie in a table */
} Block;

/* Fill `at` for the eight symbols from `top` on, once for all the tables that they look up. */
static void find_points(const Block *shared, long top)
{
    const Block block = *shared;
    const long size = block.subcarriers, bytes = block.index_bytes;
    if (!bytes)
        for (long k = 0; k < size; k++)
            for (uint32_t lane = 0; lane < LANES; lane++)
                block.at[k][lane] = 2 * ((top + lane) * size + k);
    for (long done = 0; bytes && done < size; done += LANES) {
        long left = within(done, LANES, size);
        Reals v[LANES];
        for (long lane = 0; lane < LANES; lane++)
            v[lane] = load_doubled(block.indices + ((top + lane) * size + left) * bytes, bytes);
        transpose(v);
        for (long n = 0; n < LANES; n++)
            store_reals((float *)block.at[left + n], v[n]);
    }
}

/* Take in the eight symbols from `top` on, each times its factor. */
static void receive(const Block *block, long top, Reals factors)
{
    const uint32_t in_turn[LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    load_symbols(block->rows, top, factors, block->received);
    find_points(block, top);
    for (long r = 0; r < block->rank; r++) {
        const Complex *first = block->gains + r * block->frames * block->symbols + top;
        block->minus_gains[r] = each_scaled(look_up(first, in_turn), -factors);
    }
}

/* Return their Y - H X on subcarrier k, given X there. `places` is that of the block's rows. */
INLINE Lanes less_echo(const Block *block, const int32_t *places, long k, Lanes sent)
{
    Lanes received = block->received[places[k]];
    if (!block->rank)
        return received;
    Lanes channel = times(block->minus_gains[0], in_every_lane(block->shapes[k]));
    for (long r = 1; r < block->rank; r++) {
        Lanes shape = in_every_lane(block->shapes[r * block->subcarriers + k]);
        channel = plus_product(channel, block->minus_gains[r], shape);
    }
    return plus_product(received, channel, sent);
}

/* Return the first of the eight symbols to take after `done`. No step leaves a run of rows. */
INLINE long next_top(const Rows *rows, long done)
{
    return done - done % rows->run + within(done % rows->run, LANES, rows->run);
}
