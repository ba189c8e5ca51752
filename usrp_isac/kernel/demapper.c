/* Soft and hard decisions on eight symbols at once, as in comm/demapper.py and shaping/rate.py. */
#include "lanes.h"

/* exp(x) for x <= 0, to 1e-4 of itself, and no less than exp(-60). */
INLINE Reals decay(Reals x)
{
    Reals octaves = greater(x, _mm256_set1_ps(-60)) * 1.44269504f;
    Reals whole = _mm256_round_ps(octaves, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
    Reals f = octaves - whole;
    Reals rest = 1 + f * (0.693121f + f * (0.2402235f + f * (0.055922f + f * 0.0096664f)));
    return (Reals)_mm256_add_epi32((__m256i)rest, _mm256_slli_epi32(_mm256_cvtps_epi32(whole), 23));
}

/* Fill odds[bits][groups * LANES] with P(0) / P(1), the most significant bit first. Each group of
 * symbols was sent from its own row of points[][1 << bits]. */
void bit_odds(const float *real, const float *imag, const float *snr, long groups,
              const int64_t *rows, const Complex *points, const float *log_priors, long bits,
              float *odds)
{
    long labels = 1 << bits;
    Reals shares[labels];
    for (long group = 0; group < groups; group++) {
        long first = group * LANES;
        const Complex *row = points + rows[group] * labels;
        Lanes received = {load_reals(real + first), load_reals(imag + first)};
        Reals weight = load_reals(snr + first), top = _mm256_set1_ps(-3e38f);
        for (long label = 0; label < labels; label++) {
            Lanes error = minus(received, in_every_lane(row[label]));
            shares[label] = log_priors[label] - weight * power(error);
            top = greater(top, shares[label]);
        }
        for (long label = 0; label < labels; label++)
            shares[label] = decay(shares[label] - top);
        /* Adding the upper half to the lower sums out the top bit. */
        for (long bit = 0, half = labels / 2; bit < bits; bit++, half /= 2) {
            Reals zero = {0}, one = {0};
            for (long label = 0; label < half; label++) {
                zero += shares[label];
                one += shares[half + label];
                shares[label] += shares[half + label];
            }
            _mm256_storeu_ps(odds + bit * groups * LANES + first, zero / one);
        }
    }
}

/* Fill in each symbol's likeliest point, and log sum p(x) exp(-snr |y - x|^2) over all points as
 * its greatest exponent and the factor that the others add. */
void decide(const float *real, const float *imag, const float *snr, long groups,
            const Complex *points, const float *log_priors, long count, float *decisions,
            float *tops, float *factors)
{
    Reals exponents[count];
    for (long first = 0; first < groups * LANES; first += LANES) {
        Lanes received = {load_reals(real + first), load_reals(imag + first)};
        Reals weight = load_reals(snr + first), top = _mm256_set1_ps(-3e38f), best = {0}, sum = {0};
        for (long n = 0; n < count; n++) {
            Lanes error = minus(received, in_every_lane(points[n]));
            exponents[n] = log_priors[n] - weight * power(error);
            best = _mm256_blendv_ps(best, _mm256_set1_ps(n), (Reals)(exponents[n] > top));
            top = greater(top, exponents[n]);
        }
        for (long n = 0; n < count; n++)
            sum += decay(exponents[n] - top);
        _mm256_storeu_ps(decisions + first, best);
        _mm256_storeu_ps(tops + first, top);
        _mm256_storeu_ps(factors + first, sum);
    }
}
