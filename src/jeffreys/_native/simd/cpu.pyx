"""What this CPU can run. Built for the baseline alone, so it is safe to import anywhere."""

cdef extern from "jeffreys/_native/simd/cpu.h":
    const bint HAS_AVX2, HAS_AVX512
    const char* COMPILER_NAME
    const char* JEFFREYS_BUILT  # from meson.build
    unsigned int swap_flush_bits(unsigned int bits)

runs = {"baseline": True, "neon": True, "avx2": HAS_AVX2, "avx512": HAS_AVX512}  # slowest first
built = tuple([name for name in runs if name in JEFFREYS_BUILT.decode().split(",")])
supported = tuple([name for name in built if runs[name]])
compiler = COMPILER_NAME.decode().strip()


def swap_flush_mode(unsigned int mode):
    """Set how this thread treats subnormal numbers, and return the old mode. 0 keeps them."""
    return swap_flush_bits(mode)
