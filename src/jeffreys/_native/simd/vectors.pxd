# Vectors of LANES doubles or FLOAT_LANES floats. Operators work lane by lane, and a scalar
# operand is broadcast. Names that end in f are the float32 forms.

from libc.stdint cimport int32_t, uint8_t

cdef extern from "jeffreys/_native/simd/vectors.h" nogil:
    enum:
        LANES
        FLOAT_LANES
        PRODUCT_ROWS
        SCREEN_ROWS

    ctypedef double doubles
    ctypedef float floats
    ctypedef int ints  # FLOAT_LANES int32 values
    ctypedef int mask
    ctypedef struct pair_sums:  # running sums, one for each lane of `ints`
        pass

    doubles splat(double x)
    floats splatf(float x)
    doubles load(const double* p)
    floats loadf(const float* p)
    void store(double* p, doubles x)
    void storef(float* p, floats x)
    ints loadi(const int32_t* p)
    void storei(int32_t* p, ints x)
    ints splati(int32_t x)
    void store_shorts(void* p, floats x)  # whole numbers, as int16
    floats to_floats(ints x)
    floats widen_halves(const void* p)  # float16
    floats widen_bfloats(const void* p)  # bfloat16
    floats widen_bytes(const uint8_t* p)
    doubles widen_floats(const float* p)
    doubles widen_ints(const int32_t* p)
    # Fewer than LANES of either: int32 if `whole`, and otherwise float32.
    doubles widen_part(const void* p, Py_ssize_t count, bint whole, double fill)
    floats narrow(doubles low, doubles high)
    # A square of FLOAT_LANES rows, which are a step apart.
    void transpose(const float* source, Py_ssize_t step, float* target, Py_ssize_t target_step)

    # For the end of a row: touch at most `count` (at least 1) values; other lanes read `fill`.
    doubles load_some(const double* p, Py_ssize_t count, double fill)
    void store_some(double* p, Py_ssize_t count, doubles x)
    floats loadf_some(const float* p, Py_ssize_t count)  # fills with 0

    # a b + c, fused where the instruction set has it. The compiler fuses nothing else, so a
    # function gives the same bits wherever it is inlined.
    doubles madd(doubles a, doubles b, doubles c)
    floats maddf(floats a, floats b, floats c)
    doubles addend_at(const doubles* p)  # p[0], for a c that a loop uses again and again

    # A pair is two int16 values. These add its dot products with the pair in each lane, its squared
    # distances to them, and those to the nearest in a range.
    pair_sums add_products(pair_sums sums, int32_t pair, ints pairs)
    pair_sums add_gaps(pair_sums sums, int32_t pair, ints pairs)
    pair_sums add_overshoots(pair_sums sums, int32_t pair, ints low, ints high)
    pair_sums sums_from(ints start)
    ints sums_total(pair_sums sums)

    # These return b where either is NaN.
    doubles lesser(doubles a, doubles b)
    doubles greater(doubles a, doubles b)
    # Quicker on ARM, for lanes whose result is not used if either is NaN.
    doubles minimum(doubles a, doubles b)
    doubles maximum(doubles a, doubles b)
    # These return b where a is a quiet NaN. b must be a number.
    floats lesserf(floats a, floats b)
    floats greaterf(floats a, floats b)

    doubles magnitude(doubles x)
    floats magnitudef(floats x)
    doubles root(doubles x)
    floats rootf(floats x)
    doubles reciprocal(doubles x)  # within 1 ulp, for finite normal x
    doubles power_of_two(doubles k)
    doubles split(doubles x, doubles* e)  # m in [1, 2) with x = m 2^e, for finite x > 0
    doubles split_normal(doubles x, doubles* e)  # m in [sqrt(1/2), sqrt(2)), for normal x
    floats splitf(floats x, floats* e)  # likewise
    doubles align(doubles low, doubles high, doubles* k)  # low 2^k, within a factor 1.5 of high
    floats power_of_twof(floats k)
    floats as_exponentf(floats x)

    mask below(doubles a, doubles b)
    mask equal(doubles a, doubles b)
    doubles choose(mask m, doubles if_set, doubles otherwise)
    floats if_belowf(floats a, floats b, floats then, floats otherwise)
    bint any_lane(mask m)
    unsigned int lanes_at_most(floats a, floats b)  # bit i is set where a[i] <= b[i]
    # Write base + i for each set bit i, and return how many. It may overwrite a whole vector.
    int list_lanes(int32_t* out, unsigned int lanes, int32_t base)

    double lane_sum(doubles x)
    double lane_min(doubles x)
    double lane_max(doubles x)
    float lane_sumf(floats x)
    float lane_minf(floats x)

    bint rarely(bint condition)
    void prefetch(const void* p)
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)
