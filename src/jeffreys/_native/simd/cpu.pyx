"""What this CPU can run. Built for the baseline alone, so it is safe to import anywhere."""

cdef extern from *:
    """
    #if defined(JEFFREYS_WITH_AVX2) || defined(JEFFREYS_WITH_AVX512)
    #define HAS(feature) __builtin_cpu_supports(feature)  /* also asks the operating system */
    #else
    #define HAS(feature) 0
    #endif
    #ifndef JEFFREYS_WITH_AVX2
    #define JEFFREYS_WITH_AVX2 0
    #endif
    #ifndef JEFFREYS_WITH_AVX512
    #define JEFFREYS_WITH_AVX512 0
    #endif
    #ifndef JEFFREYS_WITH_NEON
    #define JEFFREYS_WITH_NEON 0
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
    const bint JEFFREYS_WITH_NEON, JEFFREYS_WITH_AVX2, JEFFREYS_WITH_AVX512, HAS_AVX2, HAS_AVX512
    const char* COMPILER

built = ("baseline",) + ("neon",) * JEFFREYS_WITH_NEON
built += ("avx2",) * JEFFREYS_WITH_AVX2 + ("avx512",) * JEFFREYS_WITH_AVX512
runs = {"baseline": True, "neon": True, "avx2": HAS_AVX2, "avx512": HAS_AVX512}
supported = tuple([name for name in built if runs[name]])
compiler = COMPILER.decode().strip()
