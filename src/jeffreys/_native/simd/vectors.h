/* Vector types and the few operations that differ between instruction sets.
 *
 * Cython sees `doubles` and `floats` as plain numbers (vectors.pxd), so + - * / in the kernels
 * compile to the vector operators of GCC and Clang. No algorithm lives here.
 */
#ifndef JEFFREYS_SIMD_H
#define JEFFREYS_SIMD_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* The build names the target. __AVX2__ would not do: a user's CFLAGS can set it without FMA.
 * The tile heights are the most rows whose accumulators fit in the vector registers. */
#if defined(JEFFREYS_AVX512)
enum { LANES = 8, PRODUCT_ROWS = 12, SCREEN_ROWS = 8 };
#elif defined(JEFFREYS_AVX2)
enum { LANES = 4, PRODUCT_ROWS = 6, SCREEN_ROWS = 6 };
#elif defined(JEFFREYS_NEON)
enum { LANES = 2, PRODUCT_ROWS = 8, SCREEN_ROWS = 4 };
#else
enum { LANES = 2, PRODUCT_ROWS = 4, SCREEN_ROWS = 2 };
#endif
enum { FLOAT_LANES = 2 * LANES };

typedef double doubles __attribute__((vector_size(8 * LANES)));
typedef float floats __attribute__((vector_size(8 * LANES)));
typedef uint64_t double_bits __attribute__((vector_size(8 * LANES)));
typedef int32_t ints __attribute__((vector_size(8 * LANES)));
typedef uint32_t unsigned_bits __attribute__((vector_size(8 * LANES)));
typedef int16_t code_pairs __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))

#define rarely(condition) __builtin_expect(!!(condition), 0)

/* Subtracting zero broadcasts a scalar, leaves a vector alone, and costs nothing. */
#define splat(x) ((x) - (doubles){0})
#define splatf(x) ((x) - (floats){0})

INLINE doubles load(const double *p) { doubles x; memcpy(&x, p, sizeof x); return x; }
INLINE floats loadf(const float *p) { floats x; memcpy(&x, p, sizeof x); return x; }
INLINE void store(double *p, doubles x) { memcpy(p, &x, sizeof x); }
INLINE void storef(float *p, floats x) { memcpy(p, &x, sizeof x); }
INLINE ints loadi(const int32_t *p) { ints x; memcpy(&x, p, sizeof x); return x; }
INLINE void storei(int32_t *p, ints x) { memcpy(p, &x, sizeof x); }
INLINE ints splati(int32_t x) { return x - (ints){0}; }
INLINE floats to_floats(ints x) { return __builtin_convertvector(x, floats); }
INLINE void store_shorts(void *p, floats x) {
    typedef int16_t shorts __attribute__((vector_size(4 * LANES)));
    shorts whole = __builtin_convertvector(__builtin_convertvector(x, ints), shorts);
    memcpy(p, &whole, sizeof whole);
}
INLINE floats widen_bfloats(const void *p) {
    typedef uint16_t upper_halves __attribute__((vector_size(4 * LANES)));
    upper_halves x;
    memcpy(&x, p, sizeof x);
    return (floats)(__builtin_convertvector(x, unsigned_bits) << 16);
}
INLINE floats magnitudef(floats x) { return (floats)((ints)x & 0x7fffffff); }
/* Without the empty statement, GCC deletes loops that do nothing but prefetch. */
INLINE void prefetch(const void *p) { __builtin_prefetch(p); __asm__ volatile(""); }
INLINE doubles magnitude(doubles x) { return (doubles)((double_bits)x & ~(1ULL << 63)); }

/* 2^k for whole k in [-1022, 1023]: the addition leaves k + 1023 in the low bits. */
INLINE doubles power_of_two(doubles k) {
    return (doubles)((double_bits)(k + (0x1p52 + 1023)) << 52);
}

/* x = m 2^e with m in [sqrt(1/2), sqrt(2)), for normal x. */
INLINE floats splitf(floats x, floats *e) {
    ints shifted = (ints)((unsigned_bits)x - 0x3f3504f3);
    *e = __builtin_convertvector(shifted >> 23, floats);
    return (floats)((shifted & 0x7fffff) + 0x3f3504f3);
}

/* As splitf. */
INLINE doubles split_normal(doubles x, doubles *e) {
#if defined(JEFFREYS_NEON)  /* which can shift and convert signed 64-bit lanes */
    typedef int64_t longs __attribute__((vector_size(8 * LANES)));
    double_bits shifted = (double_bits)x - 0x3fe6a09e667f3bcd;
    *e = __builtin_convertvector((longs)shifted >> 52, doubles);
    return (doubles)((double_bits)x - (shifted & 0xfff0000000000000));
#else
    double_bits shifted = (double_bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd);
    *e = (doubles)(shifted >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    return (doubles)((shifted & 0x000fffffffffffff) + 0x3fe6a09e667f3bcd);
#endif
}

/* low 2^k, within a factor 1.5 of high >= low. The bits of a normal number are its log2 to 0.09. */
INLINE doubles align(doubles low, doubles high, doubles *k) {
    double_bits steps = ((double_bits)high - (double_bits)low + (1ULL << 51)) >> 52;
    *k = (doubles)(steps | 0x4330000000000000) - 0x1p52;
    return (doubles)((double_bits)low + (steps << 52));
}

/* The last nine bits become the sign and the exponent. */
INLINE floats as_exponentf(floats x) { return (floats)((unsigned_bits)x << 23); }

/* 2^k for whole k in [-126, 127]. */
INLINE floats power_of_twof(floats k) { return as_exponentf(k + (0x1p23f + 127)); }

INLINE floats if_belowf_(floats a, floats b, floats then, floats otherwise) {
    ints m = a < b;
    return (floats)((m & (ints)then) | (~m & (ints)otherwise));
}

#if defined(JEFFREYS_AVX512)
#include "avx512.h"
#elif defined(JEFFREYS_AVX2)
#include "avx2.h"
#elif defined(JEFFREYS_NEON)
#include "neon.h"
#else
#include "generic.h"
#endif

#define madd(a, b, c) madd_(splat(a), splat(b), addend(c))
#define maddf(a, b, c) maddf_(splatf(a), splatf(b), addendf(c))
#define lesser(a, b) lesser_(splat(a), splat(b))
#define greater(a, b) greater_(splat(a), splat(b))
#define below(a, b) below_(splat(a), splat(b))
#define equal(a, b) equal_(splat(a), splat(b))
#define if_belowf(a, b, c, d) if_belowf_(splatf(a), splatf(b), splatf(c), splatf(d))
#define choose(m, a, b) choose_(m, splat(a), splat(b))

#if !defined(JEFFREYS_NEON)
#define addend splat
#define addendf splatf
#define addend_at(p) (*(p))
#define minimum lesser_
#define maximum greater_
typedef ints pair_sums;
#define sums_from(x) (x)
#define sums_total(sums) (sums)
/* Keeps GCC from regrouping an unrolled integer sum, which spills all its terms. */
INLINE ints pinned(ints x) {
#if defined(__SSE2__) && !defined(JEFFREYS_EMULATED)
    __asm__("" : "+x"(x));
#endif
    return x;
}
INLINE ints add_products(ints sums, int32_t pair, ints pairs) {
    return pinned(sums + pair_products(pair, pairs));
}
INLINE ints add_squares(ints sums, ints pairs) { return pinned(sums + pair_squares(pairs)); }
#endif

INLINE pair_sums add_gaps(pair_sums sums, int32_t pair, ints pairs) {
    return add_squares(sums, (ints)((code_pairs)splati(pair) - (code_pairs)pairs));
}
INLINE pair_sums add_overshoots(pair_sums sums, int32_t pair, ints low, ints high) {
    code_pairs under = (code_pairs)low - (code_pairs)splati(pair);
    code_pairs over = (code_pairs)splati(pair) - (code_pairs)high;
    return add_squares(sums, (ints)((under & (under > 0)) | (over & (over > 0))));
}

INLINE doubles load_some(const double *p, ptrdiff_t count, double fill) {
    return __builtin_expect(count >= LANES, 1) ? load(p) : load_part(p, count, fill);
}
INLINE void store_some(double *p, ptrdiff_t count, doubles x) {
    if (__builtin_expect(count >= LANES, 1)) store(p, x); else store_part(p, count, x);
}
INLINE floats loadf_some(const float *p, ptrdiff_t count) {
    return __builtin_expect(count >= FLOAT_LANES, 1) ? loadf(p) : loadf_part(p, count);
}
INLINE double lane_max(doubles x) { return -lane_min(-x); }

#if !defined(JEFFREYS_AVX512)
INLINE doubles reciprocal(doubles x) { return 1.0 / x; }
INLINE doubles split(doubles x, doubles *e) {
    doubles bias = splat(0x1p52 + 1023);
    if (__builtin_expect(any_lane(below(x, 0x1p-1022)), 0)) {
        bias += choose(below(x, 0x1p-1022), 54.0, 0.0);
        x *= choose(below(x, 0x1p-1022), 0x1p54, 1.0);
    }
    double_bits bits = (double_bits)x;
    *e = (doubles)(bits >> 52 | 0x4330000000000000) - bias;
    return (doubles)((bits & 0x000fffffffffffff) | 0x3ff0000000000000);
}
#endif

#endif
