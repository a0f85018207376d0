"""What this CPU can run. Built for the baseline alone, so it is safe to import anywhere."""

cdef extern from *:
    """
    #if defined(JEFFREYS_WIDE)
    #define WIDE 1
    #define HAS(feature) __builtin_cpu_supports(feature)  /* also asks the operating system */
    #else
    #define WIDE 0
    #define HAS(feature) 0
    #endif
    #define HAS_AVX2 (HAS("avx2") && HAS("fma"))
    #define HAS_AVX512_CORE (HAS("avx512f") && HAS("avx512dq"))
    #define HAS_AVX512 (HAS_AVX2 && HAS_AVX512_CORE && HAS("avx512vl") && HAS("avx512bw"))
    #if defined(__clang__)
    #define COMPILER "Clang " __clang_version__
    #else
    #define COMPILER "GCC " __VERSION__
    #endif
    """
    const bint WIDE, HAS_AVX2, HAS_AVX512
    const char* COMPILER

built = ("baseline",) + ("avx2", "avx512") * WIDE
supported = ("baseline",) + ("avx2",) * HAS_AVX2 + ("avx512",) * HAS_AVX512
compiler = COMPILER.decode().strip()
