/* The portable half of vectors.h: 16-byte vectors, which are SSE2 on x86-64 and NEON on ARM. */

typedef double_bits mask;

INLINE doubles madd_(doubles a, doubles b, doubles c) { return a * b + c; }
INLINE floats maddf_(floats a, floats b, floats c) { return a * b + c; }
INLINE mask below_(doubles a, doubles b) { return (mask)(a < b); }
INLINE mask equal_(doubles a, doubles b) { return (mask)(a == b); }
INLINE doubles choose_(mask m, doubles a, doubles b) {
    return (doubles)((m & (mask)a) | (~m & (mask)b));
}
INLINE doubles lesser_(doubles a, doubles b) { return choose_(below_(a, b), a, b); }
INLINE doubles greater_(doubles a, doubles b) { return choose_(below_(b, a), a, b); }
INLINE floats lesserf(floats a, floats b) { return if_belowf_(a, b, a, b); }
INLINE doubles root(doubles x) { return (doubles){sqrt(x[0]), sqrt(x[1])}; }
INLINE int any_lane(mask m) { return (m[0] | m[1]) != 0; }
INLINE unsigned lanes_at_most(floats a, floats b) {
    float_bits m = (a <= b) & (float_bits){1, 2, 4, 8};
    return m[0] | m[1] | m[2] | m[3];
}
INLINE double lane_sum(doubles x) { return x[0] + x[1]; }
INLINE double lane_min(doubles x) { return x[0] < x[1] ? x[0] : x[1]; }
INLINE float lane_sumf(floats x) { return (x[0] + x[2]) + (x[1] + x[3]); }
INLINE float lane_minf(floats x) {
    x = lesserf(x, (floats){x[2], x[3], x[0], x[1]});
    return x[0] < x[1] ? x[0] : x[1];
}

/* With two lanes, a part is always the first one. */
INLINE doubles load_part(const double *p, ptrdiff_t count, double fill) {
    (void)count;
    return (doubles){p[0], fill};
}
INLINE void store_part(double *p, ptrdiff_t count, doubles x) {
    (void)count;
    p[0] = x[0];
}
