/* Eight complex numbers side by side, each from a transform of its own.
 *
 * Every lane does the same sums, so a butterfly needs no shuffle. The price is a transposition
 * between rows and lanes. All that is particular to AVX2 is in this file.
 */
#pragma once

#include <immintrin.h>
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

enum { LANES = 8 };

typedef struct { int16_t i, q; } Sample;
typedef struct { float re, im; } Complex;
typedef __m256 Reals;
typedef struct { Reals re, im; } Lanes;

INLINE Lanes plus(Lanes a, Lanes b) { return (Lanes){a.re + b.re, a.im + b.im}; }
INLINE Lanes minus(Lanes a, Lanes b) { return (Lanes){a.re - b.re, a.im - b.im}; }
INLINE Lanes scaled(Lanes a, float b) { return (Lanes){a.re * b, a.im * b}; }
INLINE Lanes each_scaled(Lanes a, Reals b) { return (Lanes){a.re * b, a.im * b}; }
INLINE Lanes conjugate(Lanes a) { return (Lanes){a.re, -a.im}; }
INLINE Lanes times_j(Lanes a) { return (Lanes){-a.im, a.re}; }
INLINE Reals power(Lanes a) { return a.re * a.re + a.im * a.im; }
INLINE Reals greater(Reals a, Reals b) { return _mm256_max_ps(a, b); }
INLINE Reals load_reals(const float *first) { return _mm256_loadu_ps(first); }
INLINE void store_reals(float *first, Reals a) { _mm256_storeu_ps(first, a); }
INLINE Reals where_positive(Reals test, Reals a) { return _mm256_and_ps((Reals)(test > 0), a); }

/* A float's bits, read as a number, rise by 2^23 for each doubling: a logarithm for one addition. */
INLINE Reals log2_rough(Reals a)
{
    return _mm256_cvtepi32_ps(_mm256_castps_si256(a)) * 0x1p-23f - (127 - 0.0573f);
}

INLINE Lanes times(Lanes a, Lanes b)
{
    return (Lanes){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* Return sum + a b, in an order that gives four fused multiply-adds. */
INLINE Lanes plus_product(Lanes sum, Lanes a, Lanes b)
{
    return (Lanes){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* Keep the compiler from loading a value anew for each use: loads are what a butterfly waits for. */
INLINE Lanes in_registers(Lanes a)
{
    __asm__("" : "+x"(a.re), "+x"(a.im));
    return a;
}

INLINE Lanes in_every_lane(Complex a)
{
    return (Lanes){_mm256_set1_ps(a.re), _mm256_set1_ps(a.im)};
}

/* Transpose the 4 x 4 floats in the vectors' lower halves, and those in their upper halves. */
INLINE void transpose_halves(Reals v[4])
{
    Reals a = _mm256_unpacklo_ps(v[0], v[1]), b = _mm256_unpackhi_ps(v[0], v[1]);
    Reals c = _mm256_unpacklo_ps(v[2], v[3]), d = _mm256_unpackhi_ps(v[2], v[3]);
    v[0] = _mm256_shuffle_ps(a, c, 0x44);
    v[1] = _mm256_shuffle_ps(a, c, 0xEE);
    v[2] = _mm256_shuffle_ps(b, d, 0x44);
    v[3] = _mm256_shuffle_ps(b, d, 0xEE);
}

/* Transpose 8 x 8 floats. */
INLINE void transpose(Reals v[LANES])
{
    transpose_halves(v);
    transpose_halves(v + 4);
    for (int n = 0; n < 4; n++) {
        Reals lower = _mm256_permute2f128_ps(v[n], v[n + 4], 0x20);
        v[n + 4] = _mm256_permute2f128_ps(v[n], v[n + 4], 0x31);
        v[n] = lower;
    }
}

/* Read four neighbouring samples from each of eight rows, and scale each row by its own factor. */
INLINE void load_samples(const Sample *top, long stride, Reals factors, Lanes columns[4])
{
    Reals v[4]; /* A sample is as wide as a float, so I and Q are transposed together. */
    for (int row = 0; row < 4; row++)
        v[row] = _mm256_set_m128(_mm_loadu_ps((const float *)&top[(row + 4) * stride]),
                                 _mm_loadu_ps((const float *)&top[row * stride]));
    transpose_halves(v);
    for (int n = 0; n < 4; n++) {
        __m256i both = _mm256_castps_si256(v[n]);
        __m256i i = _mm256_srai_epi32(_mm256_slli_epi32(both, 16), 16);
        __m256i q = _mm256_srai_epi32(both, 16);
        columns[n] = (Lanes){_mm256_cvtepi32_ps(i) * factors, _mm256_cvtepi32_ps(q) * factors};
    }
}

/* Likewise for floats, of which four complex ones make a vector. */
INLINE void load_floats(const Complex *top, long stride, Reals factors, Lanes columns[4])
{
    Reals v[LANES];
    for (int row = 0; row < LANES; row++)
        v[row] = load_reals(&top[row * stride].re);
    transpose(v);
    for (int n = 0; n < 4; n++)
        columns[n] = (Lanes){v[2 * n] * factors, v[2 * n + 1] * factors};
}

/* Widen and double eight neighbouring indices of one or two bytes each. */
INLINE Reals load_doubled(const void *first, long bytes)
{
    __m256i indices = bytes == 1 ? _mm256_cvtepu8_epi32(_mm_loadl_epi64(first))
                                 : _mm256_cvtepu16_epi32(_mm_loadu_si128(first));
    return (Reals)_mm256_add_epi32(indices, indices);
}

INLINE __m128 two_entries(const Complex *table, long left, long right)
{
    __m128 one = _mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)&table[left]));
    return _mm_loadh_pi(one, (const __m64 *)&table[right]);
}

/* Put one entry of a table in each lane. The gather instructions are no quicker than this. */
INLINE Lanes look_up(const Complex *table, const uint32_t at[LANES])
{
    Reals a = _mm256_set_m128(two_entries(table, at[4], at[5]), two_entries(table, at[0], at[1]));
    Reals b = _mm256_set_m128(two_entries(table, at[6], at[7]), two_entries(table, at[2], at[3]));
    return (Lanes){_mm256_shuffle_ps(a, b, 0x88), _mm256_shuffle_ps(a, b, 0xDD)};
}

/* Likewise two neighbouring entries, for little more work than one. */
INLINE void look_up_two(const Complex *table, const uint32_t at[LANES], Lanes found[2])
{
    Reals v[4];
    for (int n = 0; n < 4; n++)
        v[n] = _mm256_set_m128(_mm_loadu_ps(&table[at[n + 4]].re), _mm_loadu_ps(&table[at[n]].re));
    transpose_halves(v);
    found[0] = (Lanes){v[0], v[1]}, found[1] = (Lanes){v[2], v[3]};
}

/* Write the lanes as eight neighbours. */
INLINE void store_row(Complex *first, Lanes values)
{
    Reals a = _mm256_unpacklo_ps(values.re, values.im);
    Reals b = _mm256_unpackhi_ps(values.re, values.im);
    _mm256_storeu_ps(&first[0].re, _mm256_permute2f128_ps(a, b, 0x20));
    _mm256_storeu_ps(&first[4].re, _mm256_permute2f128_ps(a, b, 0x31));
}
