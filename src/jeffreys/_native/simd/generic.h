/* The portable half of vectors.h: 16-byte vectors, which are SSE2 on x86-64. */
#include "two_lanes.h"

typedef double_bits mask;

/* Compilers do not find these instructions from the portable forms. */
#if defined(__SSE2__)
#include <emmintrin.h>
INLINE floats lesserf(floats a, floats b) { return _mm_min_ps(a, b); }
INLINE floats greaterf(floats a, floats b) { return _mm_max_ps(a, b); }
INLINE unsigned lanes_at_most(floats a, floats b) { return _mm_movemask_ps(_mm_cmple_ps(a, b)); }
INLINE ints pair_products(int32_t pair, ints pairs) {
    return (ints)_mm_madd_epi16(_mm_set1_epi32(pair), (__m128i)pairs);
}
INLINE ints pair_squares(ints x) { return (ints)_mm_madd_epi16((__m128i)x, (__m128i)x); }
#else
INLINE floats lesserf(floats a, floats b) { return if_belowf_(a, b, a, b); }
INLINE floats greaterf(floats a, floats b) { return if_belowf_(b, a, a, b); }
INLINE unsigned lanes_at_most(floats a, floats b) {
    ints m = (a <= b) & (ints){1, 2, 4, 8};
    return m[0] | m[1] | m[2] | m[3];
}
INLINE ints pair_products(int32_t pair, ints pairs) {
    return ((ints)((unsigned_bits)pairs << 16) >> 16) * (int16_t)pair + (pairs >> 16) * (pair >> 16);
}
INLINE ints pair_squares(ints x) {
    ints low = (ints)((unsigned_bits)x << 16) >> 16;
    return low * low + (x >> 16) * (x >> 16);
}
#endif

INLINE doubles madd_(doubles a, doubles b, doubles c) { return a * b + c; }
INLINE floats maddf_(floats a, floats b, floats c) { return a * b + c; }
INLINE mask below_(doubles a, doubles b) { return (mask)(a < b); }
INLINE mask equal_(doubles a, doubles b) { return (mask)(a == b); }
INLINE doubles choose_(mask m, doubles a, doubles b) {
    return (doubles)((m & (mask)a) | (~m & (mask)b));
}
INLINE doubles lesser_(doubles a, doubles b) { return choose_(below_(a, b), a, b); }
INLINE doubles greater_(doubles a, doubles b) { return choose_(below_(b, a), a, b); }
INLINE doubles root(doubles x) { return (doubles){sqrt(x[0]), sqrt(x[1])}; }
INLINE int any_lane(mask m) { return (m[0] | m[1]) != 0; }
INLINE double lane_sum(doubles x) { return x[0] + x[1]; }
INLINE double lane_min(doubles x) { return x[0] < x[1] ? x[0] : x[1]; }
INLINE float lane_sumf(floats x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE float lane_minf(floats x) {
    x = lesserf(x, (floats){x[2], x[3], x[0], x[1]});
    return x[0] < x[1] ? x[0] : x[1];
}

INLINE floats rootf(floats x) {
    return (floats){sqrtf(x[0]), sqrtf(x[1]), sqrtf(x[2]), sqrtf(x[3])};
}
INLINE floats narrow(doubles low, doubles high) { return (floats){low[0], low[1], high[0], high[1]}; }
INLINE void transpose(const float *from, ptrdiff_t from_step, float *to, ptrdiff_t to_step) {
    floats x[4];
    for (int r = 0; r < 4; r++) x[r] = loadf(from + r * from_step);
    for (int i = 0; i < 4; i++) storef(to + i * to_step, (floats){x[0][i], x[1][i], x[2][i], x[3][i]});
}
INLINE int list_lanes(int32_t *out, unsigned lanes, int32_t base) {
    int count = 0;
    for (int i = 0; i < 4; i++) {
        out[count] = base + i;
        count += lanes >> i & 1;
    }
    return count;
}
INLINE floats widen_halves(const void *p) {
    uint16_t given[4];
    memcpy(given, p, sizeof given);
    ints bits = {given[0], given[1], given[2], given[3]}, size = bits & 0x7fff;
    ints normal = (size << 13) + (112 << 23) + ((size >= 0x7c00) & 112 << 23), tiny = size < 0x400;
    ints value = (normal & ~tiny) | ((ints)(to_floats(size) * 0x1p-24f) & tiny);
    return (floats)((unsigned_bits)value | (unsigned_bits)(bits & 0x8000) << 16);
}
INLINE floats widen_bytes(const uint8_t *p) { return to_floats((ints){p[0], p[1], p[2], p[3]}); }
INLINE doubles widen_floats(const float *p) { return (doubles){p[0], p[1]}; }
INLINE doubles widen_ints(const int32_t *p) { return (doubles){p[0], p[1]}; }
