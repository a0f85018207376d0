/* The ends of rows, for vectors of 16 bytes. Of two lanes, a part is always the first. */

INLINE doubles load_part(const double *p, ptrdiff_t count, double fill) {
    (void)count;
    return (doubles){p[0], fill};
}
INLINE void store_part(double *p, ptrdiff_t count, doubles x) {
    (void)count;
    p[0] = x[0];
}
INLINE floats loadf_part(const float *p, ptrdiff_t count) {
    return (floats){p[0], count > 1 ? p[1] : 0, count > 2 ? p[2] : 0, 0};
}
INLINE doubles widen_part(const void *p, ptrdiff_t count, int whole, double fill) {
    (void)count;
    return (doubles){whole ? (double)*(const int32_t *)p : (double)*(const float *)p, fill};
}
