/* The AVX-512 half of vectors.h. */
#if defined(JEFFREYS_EMULATED)
#include "emulated_avx512.h"
#else
#include <immintrin.h>
#endif

typedef __mmask8 mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return _mm512_fmadd_pd(a, b, c); }
INLINE floats maddf_(floats a, floats b, floats c) { return _mm512_fmadd_ps(a, b, c); }
INLINE doubles lesser_(doubles a, doubles b) { return _mm512_min_pd(a, b); }
INLINE doubles greater_(doubles a, doubles b) { return _mm512_max_pd(a, b); }
INLINE floats lesserf(floats a, floats b) { return _mm512_min_ps(a, b); }
INLINE floats greaterf(floats a, floats b) { return _mm512_max_ps(a, b); }
INLINE doubles root(doubles x) { return _mm512_sqrt_pd(x); }
INLINE mask below_(doubles a, doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE mask equal_(doubles a, doubles b) { return _mm512_cmp_pd_mask(a, b, _CMP_EQ_OQ); }
INLINE doubles choose_(mask m, doubles a, doubles b) { return _mm512_mask_blend_pd(m, b, a); }
INLINE int any_lane(mask m) { return m != 0; }
INLINE unsigned lanes_at_most(floats a, floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }
INLINE double lane_sum(doubles x) { return _mm512_reduce_add_pd(x); }
INLINE double lane_min(doubles x) { return _mm512_reduce_min_pd(x); }
INLINE float lane_sumf(floats x) { return _mm512_reduce_add_ps(x); }
INLINE float lane_minf(floats x) { return _mm512_reduce_min_ps(x); }

INLINE doubles load_part(const double *p, ptrdiff_t count, double fill) {
    return _mm512_mask_loadu_pd(splat(fill), (1 << count) - 1, p);
}
INLINE void store_part(double *p, ptrdiff_t count, doubles x) {
    _mm512_mask_storeu_pd(p, (1 << count) - 1, x);
}
INLINE floats loadf_part(const float *p, ptrdiff_t count) {
    return _mm512_maskz_loadu_ps((1 << count) - 1, p);
}

INLINE floats rootf(floats x) { return _mm512_sqrt_ps(x); }
INLINE floats narrow(doubles low, doubles high) {
    return _mm512_insertf32x8(
        _mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
}
INLINE ints pair_products(int32_t pair, ints pairs) {
    return (ints)_mm512_madd_epi16(_mm512_set1_epi32(pair), (__m512i)pairs);
}
INLINE ints pair_squares(ints x) { return (ints)_mm512_madd_epi16((__m512i)x, (__m512i)x); }
/* Four perfect shuffles of the 256 values. */
INLINE void transpose(const float *from, ptrdiff_t from_step, float *to, ptrdiff_t to_step) {
    const ints zip = {0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23};
    floats x[16], y[16];
    for (int r = 0; r < 16; r++) x[r] = loadf(from + r * from_step);
    for (int round = 0; round < 4; round++) {
        for (int r = 0; r < 8; r++) {
            y[2 * r] = _mm512_permutex2var_ps(x[r], (__m512i)zip, x[r + 8]);
            y[2 * r + 1] = _mm512_permutex2var_ps(x[r], (__m512i)(zip + 8), x[r + 8]);
        }
        for (int r = 0; r < 16; r++) x[r] = y[r];
    }
    for (int r = 0; r < 16; r++) storef(to + r * to_step, x[r]);
}
INLINE int list_lanes(int32_t *out, unsigned lanes, int32_t base) {
    ints all = (ints){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} + base;
    _mm512_storeu_si512(out, _mm512_maskz_compress_epi32(lanes, (__m512i)all));
    return __builtin_popcount(lanes);
}
INLINE floats widen_halves(const void *p) { return _mm512_cvtph_ps(_mm256_loadu_si256(p)); }
INLINE floats widen_bytes(const uint8_t *p) {
    return _mm512_cvtepi32_ps(_mm512_cvtepu8_epi32(_mm_loadu_si128((const __m128i *)p)));
}
INLINE doubles widen_floats(const float *p) { return _mm512_cvtps_pd(_mm256_loadu_ps(p)); }
INLINE doubles widen_ints(const int32_t *p) {
    return _mm512_cvtepi32_pd(_mm256_loadu_si256((const __m256i *)p));
}
INLINE doubles widen_part(const void *p, ptrdiff_t count, int whole, double fill) {
    __m256i x = _mm256_maskz_loadu_epi32((1 << count) - 1, p);
    doubles wide = whole ? _mm512_cvtepi32_pd(x) : _mm512_cvtps_pd((__m256)x);
    return choose_((1 << count) - 1, wide, splat(fill));
}

INLINE doubles split(doubles x, doubles *e) {
    *e = _mm512_getexp_pd(x);
    return _mm512_getmant_pd(x, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero);
}
/* A 14-bit estimate and a cubic step: four times the throughput of a division. */
INLINE doubles reciprocal(doubles x) {
    doubles y = _mm512_rcp14_pd(x), error = madd_(-x, y, splat(1.0));
    y = madd_(madd_(error, error, error), y, y);
    return madd_(madd_(-x, y, splat(1.0)), y, y);
}
