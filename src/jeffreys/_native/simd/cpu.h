/* The instruction sets that this CPU and its operating system support.
 * __builtin_cpu_supports would need a runtime library that clang-cl does not link. */
#if defined(__x86_64__)
#include <cpuid.h>

#define HAS_ALL(bits, wanted) (((bits) & (wanted)) == (wanted))

/* `saved` names the registers that the system must keep when it switches threads. */
static int has_avx2_and(unsigned features, unsigned saved) {
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !HAS_ALL(c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C))
        return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return HAS_ALL(a, saved) && __get_cpuid_count(7, 0, &a, &b, &c, &d)
        && HAS_ALL(b, bit_AVX2 | features);
}
#define HAS_AVX2 has_avx2_and(0, 0x06)
#if defined(JEFFREYS_EMULATED)
#define HAS_AVX512 HAS_AVX2
#else
#define HAS_AVX512 has_avx2_and(bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW, 0xe6)
#endif
#else
#define HAS_AVX2 0
#define HAS_AVX512 0
#endif

/* A thread can be set to read subnormal numbers as 0, and to round them to 0. This sets the bits
 * that say so, and returns them as they were. */
#if defined(__x86_64__)
#include <xmmintrin.h>
static unsigned swap_flush_bits(unsigned bits) {
    const unsigned mask = 0x8040, mode = _mm_getcsr();
    if ((mode & mask) != bits)
        _mm_setcsr((mode & ~mask) | bits);
    return mode & mask;
}
#elif defined(__aarch64__)
static unsigned swap_flush_bits(unsigned bits) {
    const unsigned long long mask = 1u << 24;
    unsigned long long mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    if ((mode & mask) != bits)
        __asm__ volatile("msr fpcr, %0" : : "r"((mode & ~mask) | bits));
    return (unsigned)(mode & mask);
}
#else
static unsigned swap_flush_bits(unsigned bits) { return bits; }
#endif

#if defined(__clang__)
#define COMPILER_NAME "Clang " __clang_version__
#else
#define COMPILER_NAME "GCC " __VERSION__
#endif
