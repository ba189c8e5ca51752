/* A block of frames, and the first steps that it takes: demodulate, and subtract a channel. */
#pragma once

#include "symbols.h"

/* block.py fills this in. No size is less than LANES. */
typedef struct {
    Rows *rows;
    long frames, symbols, subcarriers, points, rank;
    long index_bytes;      /* 1 or 2; 0 if each element has a point of its own */
    const char *indices;   /* [frames][symbols][subcarriers] */
    const Complex *sent;   /* [points] */
    const Complex *gains;  /* [rank][frames][symbols], and */
    const Complex *shapes; /* [rank][subcarriers]: the channel is the sum of their products */
    Lanes *received;       /* [a row's size] */
    uint32_t (*at)[LANES]; /* [subcarriers]: the points that those symbols hold */
} Block;

/* Fill `at` for the eight symbols from `top` on, once for all the tables that they look up. */
static void find_points(const Block *shared, long top)
{
    const Block block = *shared;
    const long size = block.subcarriers, bytes = block.index_bytes;
    if (!bytes)
        for (long k = 0; k < size; k++)
            for (uint32_t lane = 0; lane < LANES; lane++)
                block.at[k][lane] = (top + lane) * size + k;
    for (long done = 0; bytes && done < size; done += LANES) {
        long left = within(done, LANES, size);
        Reals v[LANES];
        for (long lane = 0; lane < LANES; lane++)
            v[lane] = load_indices(block.indices + ((top + lane) * size + left) * bytes, bytes);
        transpose(v);
        for (long n = 0; n < LANES; n++)
            store_reals((float *)block.at[left + n], v[n]);
    }
}

/* Fill `received` with Y - H X of the eight symbols from `top` on, each times its factor. */
static void receive(const Block *shared, long top, Reals factors)
{
    const Block block = *shared; /* A vector's store may alias anything but a local. */
    const long size = block.subcarriers;
    const int32_t *places = block.rows->places;
    load_symbols(block.rows, top, factors, block.received);
    find_points(shared, top);
    if (!block.rank)
        return;
    Lanes gains[block.rank];
    const uint32_t in_turn[LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    for (long r = 0; r < block.rank; r++) {
        const Complex *first = block.gains + r * block.frames * block.symbols + top;
        gains[r] = each_scaled(look_up(first, in_turn), factors);
    }
    for (long k = 0; k < size; k++) {
        Lanes channel = {{0}, {0}}, sent = look_up(block.sent, block.at[k]);
        for (long r = 0; r < block.rank; r++)
            channel = plus(channel, times(gains[r], in_every_lane(block.shapes[r * size + k])));
        block.received[places[k]] = minus(block.received[places[k]], times(channel, sent));
    }
}
