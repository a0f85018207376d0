/* AVX-512 on a CPU with AVX2: SIMDe, and models of the instructions that it lacked at 0.7.4. */
#pragma GCC system_header  /* later versions define some of them */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#define _mm512_madd_epi16(a, b) simde_mm512_madd_epi16(a, b)  /* its own alias is wrong */

typedef int32_t eight_ints __attribute__((vector_size(32)));
typedef uint8_t sixteen_bytes __attribute__((vector_size(16)));

/* A vector whose lane i is `value`. */
#define EACH(type, value) ({ \
    type each; \
    for (size_t i = 0; i < sizeof each / sizeof each[0]; i++) each[i] = (value); \
    each; \
})
/* By halves, in the order of the compilers' own headers. */
#define REDUCE(x, combine) ({ \
    __auto_type all = (x); \
    for (int half = sizeof all / sizeof all[0] / 2; half; half /= 2) \
        for (int i = 0; i < half; i++) all[i] = combine(all[i + half], all[i]); \
    all[0]; \
})
#define PLUS(a, b) ((a) + (b))
#define LESS(a, b) ((a) < (b) ? (a) : (b))

#define _mm512_reduce_add_pd(x) REDUCE(x, PLUS)
#define _mm512_reduce_add_ps(x) REDUCE(x, PLUS)
#define _mm512_reduce_min_pd(x) REDUCE(x, LESS)
#define _mm512_reduce_min_ps(x) REDUCE(x, LESS)

#define _mm512_cvtepi32_pd(x) __builtin_convertvector((eight_ints)(x), doubles)
#define _mm512_cvtepi32_ps(x) __builtin_convertvector((ints)(x), floats)
#define _mm512_cvtepu8_epi32(x) __builtin_convertvector((sixteen_bytes)(x), ints)
#define _mm512_cvtpd_ps(x) __builtin_convertvector(x, __m256)
#define _mm512_cvtps_pd(x) __builtin_convertvector(x, doubles)
#define _mm512_cvtph_ps(x) ({ __v16hu bits = (__v16hu)(x); EACH(floats, _cvtsh_ss(bits[i])); })

#define _mm256_maskz_loadu_epi32(k, p) \
    (__m256i)EACH(eight_ints, (k) >> i & 1 ? ((const int32_t *)(p))[i] : 0)
#define _mm512_maskz_loadu_ps(k, p) EACH(floats, (k) >> i & 1 ? (p)[i] : 0)
#define _mm512_mask_loadu_pd(other, k, p) EACH(doubles, (k) >> i & 1 ? (p)[i] : (other)[i])
#define _mm512_mask_storeu_pd(p, k, x) \
    for (int i = 0; i < 8; i++) if ((k) >> i & 1) (p)[i] = (x)[i]

#define _mm512_getexp_pd(x) EACH(doubles, logb((x)[i]))
#define _mm512_getmant_pd(x, range, sign) \
    EACH(doubles, (x)[i] == 0 || isinf((x)[i]) ? 1 : 2 * fabs(frexp((x)[i], &(int){0})))
/* Nearly as rough as the instruction may be, which is 2^-14. */
#define _mm512_rcp14_pd(x) ((1 - 0x0.fp-14) / (x))
