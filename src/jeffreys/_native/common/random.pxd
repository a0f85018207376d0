# Random numbers that threads can take in any order.

from libc.stdint cimport uint64_t


cdef inline double uniform_at(uint64_t counter) noexcept nogil:
    # SplitMix64 of Steele, Lea and Flood (2014), which gives any of its numbers without the others.
    cdef uint64_t bits = counter * 0x9E3779B97F4A7C15ULL
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBULL
    return <double>((bits ^ (bits >> 31)) >> 11) * 2.0 ** -53
