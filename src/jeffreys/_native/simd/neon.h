/* The aarch64 half of vectors.h. It needs nothing beyond ARMv8.0. */
#include <arm_neon.h>

#include "two_lanes.h"

typedef uint64x2_t mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return vfmaq_f64(c, a, b); }
INLINE floats maddf_(floats a, floats b, floats c) { return vfmaq_f32(c, a, b); }
/* They overwrite c, so one that is used again needs a copy. The vector units limit these loops and
 * the load units have time to spare, so the copy is better loaded than moved. */
INLINE doubles addend_at(const doubles *p) { return *(const volatile doubles *)p; }
#define if_literal(c, then, otherwise) \
    __builtin_choose_expr(sizeof(c) <= 8 && __builtin_constant_p(c), then, otherwise)
#define literal(c) if_literal(c, c, 0)
#define kept(type, ...) ({ static const volatile type value = {__VA_ARGS__}; value; })
#define addend(c) if_literal(c, kept(doubles, literal(c), literal(c)), splat(c))
#define addendf(c) \
    if_literal(c, kept(floats, literal(c), literal(c), literal(c), literal(c)), splatf(c))

INLINE mask below_(doubles a, doubles b) { return vcltq_f64(a, b); }
INLINE mask equal_(doubles a, doubles b) { return vceqq_f64(a, b); }
INLINE doubles choose_(mask m, doubles a, doubles b) { return vbslq_f64(m, a, b); }
/* No minimum of ARM's returns b where either is NaN. */
INLINE doubles lesser_(doubles a, doubles b) { return choose_(below_(a, b), a, b); }
INLINE doubles greater_(doubles a, doubles b) { return choose_(below_(b, a), a, b); }
INLINE doubles minimum(doubles a, doubles b) { return vminq_f64(a, b); }
INLINE doubles maximum(doubles a, doubles b) { return vmaxq_f64(a, b); }
INLINE floats lesserf(floats a, floats b) { return vminnmq_f32(a, b); }
INLINE floats greaterf(floats a, floats b) { return vmaxnmq_f32(a, b); }
INLINE doubles root(doubles x) { return vsqrtq_f64(x); }
INLINE floats rootf(floats x) { return vsqrtq_f32(x); }
INLINE int any_lane(mask m) { return vget_lane_u64((uint64x1_t)vmovn_u64(m), 0) != 0; }
INLINE unsigned lanes_at_most(floats a, floats b) {
    return vaddvq_u32(vcleq_f32(a, b) & (uint32x4_t){1, 2, 4, 8});
}
INLINE double lane_sum(doubles x) { return vaddvq_f64(x); }
INLINE double lane_min(doubles x) { return vminvq_f64(x); }
INLINE float lane_sumf(floats x) { return vaddvq_f32(x); }
INLINE float lane_minf(floats x) { return vminnmvq_f32(x); }

INLINE floats narrow(doubles low, doubles high) {
    return vcvt_high_f32_f64(vcvt_f32_f64(low), high);
}

/* Each half of a pair has its own sum, so that no product waits for the other. */
typedef struct { ints first, second; } pair_sums;
INLINE pair_sums sums_from(ints x) { return (pair_sums){x, {0}}; }
INLINE ints sums_total(pair_sums sums) { return sums.first + sums.second; }
/* The first values of four pairs, and then the second ones. */
INLINE int16x8_t unpaired(ints pairs) {
    const uint8x16_t order = {0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15};
    return (int16x8_t)vqtbl1q_u8((uint8x16_t)pairs, order);
}
INLINE pair_sums add_products(pair_sums sums, int32_t pair, ints pairs) {
    int16x4_t factors = vcreate_s16((uint32_t)pair);
    int16x8_t x = unpaired(pairs);
    return (pair_sums){
        vmlal_lane_s16(sums.first, vget_low_s16(x), factors, 0),
        vmlal_high_lane_s16(sums.second, x, factors, 1),
    };
}
INLINE pair_sums add_squares(pair_sums sums, ints pairs) {
    int16x8_t x = unpaired(pairs);
    return (pair_sums){
        vmlal_s16(sums.first, vget_low_s16(x), vget_low_s16(x)), vmlal_high_s16(sums.second, x, x),
    };
}

INLINE void transpose(const float *from, ptrdiff_t from_step, float *to, ptrdiff_t to_step) {
    floats x[4];
    for (int r = 0; r < 4; r++) x[r] = loadf(from + r * from_step);
    floats a = vzip1q_f32(x[0], x[2]), b = vzip1q_f32(x[1], x[3]);
    floats c = vzip2q_f32(x[0], x[2]), d = vzip2q_f32(x[1], x[3]);
    storef(to, vzip1q_f32(a, b));
    storef(to + to_step, vzip2q_f32(a, b));
    storef(to + 2 * to_step, vzip1q_f32(c, d));
    storef(to + 3 * to_step, vzip2q_f32(c, d));
}
INLINE int list_lanes(int32_t *out, unsigned lanes, int32_t base) {
    static const ints set[16] = {
        {0}, {0}, {1}, {0, 1}, {2}, {0, 2}, {1, 2}, {0, 1, 2},
        {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3},
    };
    storei(out, set[lanes] + base);
    return 0x4332322132212110 >> 4 * lanes & 7;  /* a digit for each count of bits */
}
INLINE floats widen_halves(const void *p) { return vcvt_f32_f16((float16x4_t)vld1_u8(p)); }
INLINE floats widen_bytes(const uint8_t *p) {
    uint32_t four;
    memcpy(&four, p, sizeof four);
    return vcvtq_f32_u32(vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(four)))));
}
INLINE doubles widen_floats(const float *p) { return vcvt_f64_f32(vld1_f32(p)); }
INLINE doubles widen_ints(const int32_t *p) { return vcvtq_f64_s64(vmovl_s32(vld1_s32(p))); }
