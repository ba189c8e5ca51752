/* Layered belief propagation for a quasi-cyclic LDPC code, as in comm/ldpc_decoder.py.
 *
 * A layer is one row of the base graph: `lifting` checks that share no bit, and so are updated
 * sixteen at a time.
 */
#include <string.h>

#include "lanes.h"

enum { CHECKS = 16, MAX_VECTORS = 384 / CHECKS, REACH = 107 };

typedef __m256i Checks;
typedef struct { int32_t column, shift; } Edge;

/* A column's beliefs, from bit `turn` on and twice over, so that any cyclic shift is a slice. */
typedef struct { _Alignas(32) int16_t twice[2 * CHECKS * MAX_VECTORS + CHECKS]; long turn; } Column;

INLINE const int16_t *shifted(const Column *column, long shift, long lifting)
{
    return column->twice + shift - column->turn + (shift < column->turn ? lifting : 0);
}

INLINE Checks load_checks(const int16_t *first) { return _mm256_loadu_si256((const void *)first); }

INLINE Checks correction(Checks size)
{
    Checks rest = _mm256_subs_epu16(_mm256_set1_epi16(REACH), size);
    return _mm256_srli_epi16(_mm256_mullo_epi16(rest, rest), 9);
}

/* The magnitude of the log-likelihood ratio of the sum of two bits. */
INLINE Checks box_plus(Checks a, Checks b)
{
    Checks less = _mm256_min_epi16(a, b), more = _mm256_max_epi16(a, b);
    Checks raised = _mm256_add_epi16(less, correction(_mm256_add_epi16(a, b)));
    return _mm256_subs_epu16(raised, correction(_mm256_sub_epi16(more, less)));
}

/* Replace messages[degree][vectors], and the beliefs that include them. */
static void update_layer(Column *columns, const Edge *edges, long degree, long lifting,
                         int16_t limit, Checks *messages)
{
    long vectors = (lifting + CHECKS - 1) / CHECKS;
    Checks least[MAX_VECTORS], others[MAX_VECTORS], all[MAX_VECTORS], signs[MAX_VECTORS];
    for (long v = 0; v < vectors; v++)
        least[v] = others[v] = _mm256_set1_epi16(limit), signs[v] = _mm256_setzero_si256();
    /* Between the two loops, each message's place holds its check's input. */
    for (long e = 0; e < degree; e++) {
        const int16_t *beliefs = shifted(&columns[edges[e].column], edges[e].shift, lifting);
        for (long v = 0; v < vectors; v++) {
            Checks *place = &messages[e * vectors + v];
            Checks input = _mm256_sub_epi16(load_checks(beliefs + v * CHECKS), *place);
            Checks size = _mm256_abs_epi16(*place = input);
            others[v] = box_plus(others[v], _mm256_max_epi16(least[v], size));
            least[v] = _mm256_min_epi16(least[v], size);
            signs[v] ^= input;
        }
    }
    for (long v = 0; v < vectors; v++)
        all[v] = box_plus(others[v], least[v]);
    for (long e = 0; e < degree; e++) {
        Column *column = &columns[edges[e].column];
        column->turn = edges[e].shift;
        /* Backwards, so that the second copy overwrites what the first has beyond its end. */
        for (long v = vectors - 1; v >= 0; v--) {
            Checks *place = &messages[e * vectors + v], input = *place;
            Checks is_least = _mm256_cmpeq_epi16(_mm256_abs_epi16(input), least[v]);
            Checks size = _mm256_blendv_epi8(all[v], others[v], is_least);
            /* The lowest bit is set because a sign of zero would clear the message. */
            *place = _mm256_sign_epi16(size, (signs[v] ^ input) | _mm256_set1_epi16(1));
            Checks belief = _mm256_add_epi16(input, *place);
            _mm256_storeu_si256((void *)(column->twice + v * CHECKS), belief);
            _mm256_storeu_si256((void *)(column->twice + v * CHECKS + lifting), belief);
        }
    }
}

static int is_codeword(const Column *columns, const Edge *edges, const int32_t *starts,
                       long layers, long lifting)
{
    for (long layer = 0; layer < layers; layer++)
        for (long first = 0; first < lifting; first += CHECKS) {
            Checks parity = _mm256_setzero_si256();
            for (long e = starts[layer]; e < starts[layer + 1]; e++) {
                const Column *column = &columns[edges[e].column];
                parity ^= load_checks(shifted(column, edges[e].shift, lifting) + first);
            }
            uint32_t broken = _mm256_movemask_epi8(parity) & 0xAAAAAAAA;
            if (broken && first + __builtin_ctz(broken) / 2 < lifting)
                return 0;
        }
    return 1;
}

/* Return whether no belief in the first `count` columns is weaker than `least`. */
static int is_sure(const Column *columns, long count, long lifting, int16_t least)
{
    for (long c = 0; c < count; c++) {
        int16_t weak = 0;
        for (long n = 0; n < lifting; n++)
            weak |= (columns[c].twice[n] < least) & (columns[c].twice[n] > -least);
        if (weak)
            return 0;
    }
    return 1;
}

/* Decode beliefs[blocks][width][lifting] in place. Layer n has the edges from starts[n] up to
 * starts[n + 1], and `messages` is room for `lifting` values, in whole vectors, on each edge. */
void decode_ldpc(int16_t *beliefs, long blocks, long width, long lifting, const Edge *edges,
                 const int32_t *starts, long layers, long iterations, long limit, Checks *messages)
{
    long vectors = (lifting + CHECKS - 1) / CHECKS, bytes = lifting * sizeof *beliefs;
    Column columns[width];
    memset(columns, 0, sizeof columns);
    for (long block = 0; block < blocks; block++, beliefs += width * lifting) {
        for (long c = 0; c < width; c++) {
            memcpy(columns[c].twice, beliefs + c * lifting, bytes);
            memcpy(columns[c].twice + lifting, beliefs + c * lifting, bytes);
            columns[c].turn = 0;
        }
        memset(messages, 0, starts[layers] * vectors * sizeof *messages);
        for (long iteration = 0; iteration < iterations; iteration++) {
            for (long layer = 0; layer < layers; layer++) {
                long top = starts[layer], degree = starts[layer + 1] - top;
                Checks *own = messages + top * vectors;
                update_layer(columns, edges + top, degree, lifting, limit, own);
            }
            if (is_codeword(columns, edges, starts, layers, lifting)
                || is_sure(columns, width - layers, lifting, limit / 4))
                break;
        }
        for (long c = 0; c < width; c++)
            memcpy(beliefs + c * lifting, shifted(&columns[c], 0, lifting), bytes);
    }
}
