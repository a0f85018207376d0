/* The AVX-512 half of vectors.h. */
#include <immintrin.h>

typedef __mmask8 mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return _mm512_fmadd_pd(a, b, c); }
INLINE floats maddf_(floats a, floats b, floats c) { return _mm512_fmadd_ps(a, b, c); }
INLINE doubles lesser_(doubles a, doubles b) { return _mm512_min_pd(a, b); }
INLINE doubles greater_(doubles a, doubles b) { return _mm512_max_pd(a, b); }
INLINE floats lesserf(floats a, floats b) { return _mm512_min_ps(a, b); }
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
