/* The AVX2 and FMA half of vectors.h. */
#include <immintrin.h>

typedef doubles mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return _mm256_fmadd_pd(a, b, c); }
INLINE floats maddf_(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }
INLINE doubles lesser_(doubles a, doubles b) { return _mm256_min_pd(a, b); }
INLINE doubles greater_(doubles a, doubles b) { return _mm256_max_pd(a, b); }
INLINE floats lesserf(floats a, floats b) { return _mm256_min_ps(a, b); }
INLINE floats greaterf(floats a, floats b) { return _mm256_max_ps(a, b); }
INLINE doubles root(doubles x) { return _mm256_sqrt_pd(x); }
INLINE mask below_(doubles a, doubles b) { return _mm256_cmp_pd(a, b, _CMP_LT_OQ); }
INLINE mask equal_(doubles a, doubles b) { return _mm256_cmp_pd(a, b, _CMP_EQ_OQ); }
INLINE doubles choose_(mask m, doubles a, doubles b) { return _mm256_blendv_pd(b, a, m); }
INLINE int any_lane(mask m) { return _mm256_movemask_pd(m) != 0; }
INLINE unsigned lanes_at_most(floats a, floats b) {
    return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_LE_OQ));
}
INLINE double lane_sum(doubles x) {
    x += _mm256_permute2f128_pd(x, x, 1);
    return x[0] + x[1];
}
INLINE double lane_min(doubles x) {
    x = lesser_(x, _mm256_permute2f128_pd(x, x, 1));
    return lesser_(x, _mm256_permute_pd(x, 1))[0];
}
INLINE float lane_sumf(floats x) {
    x += _mm256_permute2f128_ps(x, x, 1);
    x += _mm256_permute_ps(x, 0x4e);
    return x[0] + x[1];
}
INLINE float lane_minf(floats x) {
    x = lesserf(x, _mm256_permute2f128_ps(x, x, 1));
    x = lesserf(x, _mm256_permute_ps(x, 0x4e));
    return lesserf(x, _mm256_permute_ps(x, 1))[0];
}

INLINE __m256i first_lanes(ptrdiff_t count) { return (__m256i){0, 1, 2, 3} < (long long)count; }
INLINE doubles load_part(const double *p, ptrdiff_t count, double fill) {
    __m256i wanted = first_lanes(count);
    return choose_((mask)wanted, _mm256_maskload_pd(p, wanted), splat(fill));
}
INLINE void store_part(double *p, ptrdiff_t count, doubles x) {
    _mm256_maskstore_pd(p, first_lanes(count), x);
}
INLINE floats loadf_part(const float *p, ptrdiff_t count) {
    return _mm256_maskload_ps(p, (__m256i)((ints){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)count));
}

INLINE floats rootf(floats x) { return _mm256_sqrt_ps(x); }
INLINE floats narrow(doubles low, doubles high) {
    return _mm256_set_m128(_mm256_cvtpd_ps(high), _mm256_cvtpd_ps(low));
}
INLINE ints pair_products(int32_t pair, ints pairs) {
    return (ints)_mm256_madd_epi16(_mm256_set1_epi32(pair), (__m256i)pairs);
}
INLINE ints pair_squares(ints x) { return (ints)_mm256_madd_epi16((__m256i)x, (__m256i)x); }
INLINE void transpose(const float *from, ptrdiff_t from_step, float *to, ptrdiff_t to_step) {
    for (int half = 0; half < 8; half += 4) {
        floats x[4];
        for (int r = 0; r < 4; r++) {
            const float *row = from + r * from_step + half;
            x[r] = _mm256_set_m128(_mm_loadu_ps(row + 4 * from_step), _mm_loadu_ps(row));
        }
        floats a = _mm256_unpacklo_ps(x[0], x[1]), b = _mm256_unpacklo_ps(x[2], x[3]);
        floats c = _mm256_unpackhi_ps(x[0], x[1]), d = _mm256_unpackhi_ps(x[2], x[3]);
        storef(to + half * to_step, _mm256_shuffle_ps(a, b, 0x44));
        storef(to + (half + 1) * to_step, _mm256_shuffle_ps(a, b, 0xee));
        storef(to + (half + 2) * to_step, _mm256_shuffle_ps(c, d, 0x44));
        storef(to + (half + 3) * to_step, _mm256_shuffle_ps(c, d, 0xee));
    }
}

/* For each mask, its set lanes in turn, four bits apiece. */
#define PLACE(m, i) ((m) >> (i) & 1u) * (i) << 4 * __builtin_popcount((m) & ((1 << (i)) - 1))
#define SET1(m) PLACE(m, 1) | PLACE(m, 2) | PLACE(m, 3) | PLACE(m, 4) | PLACE(m, 5) | PLACE(m, 6) \
    | PLACE(m, 7),
#define SET4(m) SET1(m) SET1(m + 1) SET1(m + 2) SET1(m + 3)
#define SET16(m) SET4(m) SET4(m + 4) SET4(m + 8) SET4(m + 12)
#define SET64(m) SET16(m) SET16(m + 16) SET16(m + 32) SET16(m + 48)
INLINE int list_lanes(int32_t *out, unsigned lanes, int32_t base) {
    static const int32_t set[256] = {SET64(0) SET64(64) SET64(128) SET64(192)};
    ints listed = ((set[lanes] - (ints){0}) >> (ints){0, 4, 8, 12, 16, 20, 24, 28} & 7) + base;
    memcpy(out, &listed, sizeof listed);
    return __builtin_popcount(lanes);
}
INLINE floats widen_halves(const void *p) { return _mm256_cvtph_ps(_mm_loadu_si128(p)); }
INLINE floats widen_bytes(const uint8_t *p) {
    return _mm256_cvtepi32_ps(_mm256_cvtepu8_epi32(_mm_loadu_si64(p)));
}
INLINE doubles widen_floats(const float *p) { return _mm256_cvtps_pd(_mm_loadu_ps(p)); }
INLINE doubles widen_ints(const int32_t *p) {
    return _mm256_cvtepi32_pd(_mm_loadu_si128((const __m128i *)p));
}
INLINE doubles widen_part(const void *p, ptrdiff_t count, int whole, double fill) {
    __m128i wanted = _mm_cmpgt_epi32(_mm_set1_epi32(count), _mm_set_epi32(3, 2, 1, 0));
    __m128i x = _mm_maskload_epi32(p, wanted);
    doubles wide = whole ? _mm256_cvtepi32_pd(x) : _mm256_cvtps_pd((__m128)x);
    return choose_((mask)first_lanes(count), wide, splat(fill));
}
