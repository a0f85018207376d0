/* The AVX2 and FMA half of vectors.h. */
#include <immintrin.h>

typedef doubles mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return _mm256_fmadd_pd(a, b, c); }
INLINE floats maddf_(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }
INLINE doubles lesser_(doubles a, doubles b) { return _mm256_min_pd(a, b); }
INLINE doubles greater_(doubles a, doubles b) { return _mm256_max_pd(a, b); }
INLINE floats lesserf(floats a, floats b) { return _mm256_min_ps(a, b); }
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
