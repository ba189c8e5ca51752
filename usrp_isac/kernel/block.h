/* A block of frames, and the first steps that it takes: demodulate, and subtract a channel. */
#pragma once

#include "symbols.h"

/* block.py fills this in. No size is less than LANES. */
typedef struct {
    Rows *rows;
    long frames, symbols, subcarriers, points, rank;
    const uint16_t *indices; /* [frames][symbols][subcarriers]; none if each has its own point */
    const Complex *sent;     /* [points] */
    const Complex *gains;    /* [rank][frames][symbols], and */
    const Complex *shapes;   /* [rank][subcarriers]: the channel is the sum of their products */
    Lanes *received;         /* [a row's size] */
} Block;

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

/* Fill `received` with Y - H X of the eight symbols from `top` on, each times its factor. */
static void receive(const Block *shared, long top, Reals factors)
{
    const Block block = *shared; /* A vector's store may alias anything but a local. */
    const long size = block.subcarriers;
    const int32_t *places = block.rows->places;
    load_symbols(block.rows, top, factors, block.received);
    if (!block.rank)
        return;
    Lanes gains[block.rank];
    for (long r = 0; r < block.rank; r++)
        gains[r] = each_scaled(
            entries(block.gains + r * block.frames * block.symbols, 0, top, 1), factors);
    for (long k = 0; k < size; k++) {
        Lanes channel = {{0}, {0}}, sent = entries(block.sent, block.indices, top * size + k, size);
        for (long r = 0; r < block.rank; r++)
            channel = plus(channel, times(gains[r], in_every_lane(block.shapes[r * size + k])));
        block.received[places[k]] = minus(block.received[places[k]], times(channel, sent));
    }
}
