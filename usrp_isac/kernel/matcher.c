/* Constant-composition distribution matching. comm/matcher.py explains it, and is its twin. */
#include <string.h>

#include "lanes.h"

enum { WINDOW_BYTES = 6, TALLIES = 16 };
static const uint64_t FULL_WIDTH = 1ull << 48, LEAST_WIDTH = 1ull << 32;

/* For each of sixteen symbols, how many are still to come of it and of those before it. */
typedef int16_t Tallies __attribute__((vector_size(32), aligned(2), may_alias));

/* Take a symbol: narrow the interval, and return how far its lower end rises. */
INLINE uint64_t narrow(uint64_t *width, int16_t *through, long vectors, int16_t symbol, long left)
{
    uint64_t low = *width * (symbol ? through[symbol - 1] : 0) / left;
    *width = *width * through[symbol] / left - low;
    Tallies numbers = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    for (long v = 0; v < vectors; v++, numbers += (int16_t)TALLIES)
        ((Tallies *)through)[v] += numbers >= symbol; /* True is -1. */
    return low;
}

/* Turn data[blocks][size] into symbols[blocks][length]. A row of data ends in enough zeros.
 * totals[vectors * TALLIES] is the composition's running sum. */
void match(const uint8_t *data, long blocks, long size, const int16_t *totals, long vectors,
           long length, int16_t *symbols)
{
    for (long block = 0; block < blocks; block++) {
        _Alignas(32) int16_t through[vectors * TALLIES];
        memcpy(through, totals, sizeof through);
        const uint8_t *next = data + block * size;
        uint64_t width = FULL_WIDTH, value = 0;
        for (int n = 0; n < WINDOW_BYTES; n++)
            value = value << 8 | *next++;
        for (long left = length; left; left--) {
            int16_t rank = ((value + 1) * left - 1) / width, symbol = 0;
            for (long v = 0; v < vectors; v++) {
                Tallies passed = ((Tallies *)through)[v] <= rank;
                symbol += __builtin_popcount(_mm256_movemask_epi8((__m256i)passed)) / 2;
            }
            value -= narrow(&width, through, vectors, *symbols++ = symbol, left);
            if (width <= LEAST_WIDTH) {
                width <<= 16;
                value = value << 16 | next[0] << 8 | next[1];
                next += 2;
            }
        }
    }
}

/* Add the lower end of each block's interval to the number in data[blocks][size]. Each block of
 * symbols must have the composition. */
void add_interval(const int16_t *symbols, long blocks, long length, const int16_t *totals,
                  long vectors, long size, uint8_t *data)
{
    for (long block = 0; block < blocks; block++, data += size) {
        _Alignas(32) int16_t through[vectors * TALLIES];
        memcpy(through, totals, sizeof through);
        uint64_t digits[size], width = FULL_WIDTH, carry = 0;
        uint64_t *units = (uint64_t *)memset(digits, 0, sizeof digits) + WINDOW_BYTES - 1;
        for (long left = length; left; left--) {
            *units += narrow(&width, through, vectors, *symbols++, left);
            if (width <= LEAST_WIDTH) {
                width <<= 16;
                units += 2;
            }
        }
        for (long n = size - 1; n >= 0; n--, carry >>= 8)
            data[n] = carry += digits[n] + data[n];
    }
}
