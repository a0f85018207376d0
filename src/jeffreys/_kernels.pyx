"""Lambert W, Wright omega, divergences, and the solvers that turn two means into a centroid.

Per bin, a is the arithmetic mean of the rows, m the mean of their logs, and G is exp(m)
normalized. docs/internals/mathematics.md derives the formulas.
"""

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_New
from libc cimport math
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, M_E, M_LN2, M_LOG2E, NAN, fabs
from libc.string cimport memset

from jeffreys._native.common.arrays cimport doubles_of, new_doubles, round_up, take_doubles
from jeffreys._native.common.exports cimport (
    BISECTION, BLOCK, FIXED_POINT, GAUSS_BREGMAN, HALLEY, NORMALIZED, ONE_STEP, POSITIVE,
    SOLVER_VECTORS, VELDHUIS, BlockFunction, Exports, Method,
)
from jeffreys._native.common.math cimport (
    add_exactly, exact_lane_sum, exp, log, reduce_exponent, reduced_expm1, rough_exp2, rough_log2,
)
from jeffreys._native.common.rows cimport (
    RowReader, as_rows, narrowed, read_row, row_least, row_total,
)
from jeffreys._native.common.team cimport Scratch, in_parallel
from jeffreys._native.divergences.dispatch cimport Formula, formula_named, row_divergence
from jeffreys._native.simd.vectors cimport (
    FLOAT_LANES, LANES, any_lane, below, choose, doubles, equal, floats, greater, greaterf,
    if_belowf, lane_max, lane_minf, lane_sum, lesser, lesserf, load, load_some, loadf, madd, maddf,
    magnitude, narrow, power_of_two, prefetch, rarely, reciprocal, root, splat, splatf, store,
    store_some, storef, widen_floats,
)

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fexcept_t:
        pass
    enum: FE_ALL_EXCEPT
    int fegetexceptflag(fexcept_t* flags, int which)
    int fesetexceptflag(const fexcept_t* flags, int which)

from jeffreys._utils import ufunc_docs

cnp.import_array()
cnp.import_ufunc()


# Lambert W0 and Wright omega

cdef extern from *:
    """
    #define INVERSE_E_HIGH 0.36787944117144233
    #define INVERSE_E_LOW -1.2428753672788363e-17
    #define TINY_W0 1e-20     /* below it, W0(x) rounds to x */
    #define LARGE_W0 1e35     /* above it, float32 cannot give the start */
    #define LARGE_OMEGA 80.0  /* the same limit, for omega(t) = W0(exp t) */
    """
    const double INVERSE_E_HIGH, INVERSE_E_LOW, TINY_W0, LARGE_W0, LARGE_OMEGA


cdef inline floats rough_log2_1p(floats x) noexcept nogil:
    return if_belowf(x * x, <float>1e-8, x * <float>M_LOG2E, rough_log2(x + <float>1))


cdef inline floats rough_w0(floats t) noexcept nogil:
    # W0(x) to about 1e-6, from t = log2(1 + x) with -1/4 <= x <= LARGE_W0: a rational function.
    cdef floats top = splatf(<float>1.06489517e-11)
    cdef floats bottom = maddf(t, <float>9.97366249e-09, <float>2.55475889e-06)
    top, bottom = maddf(top, t, <float>6.33391982e-08), maddf(bottom, t, <float>0.000105325165)
    top, bottom = maddf(top, t, <float>1.0575688e-05), maddf(bottom, t, <float>0.00160326453)
    top, bottom = maddf(top, t, <float>0.000260923779), maddf(bottom, t, <float>0.0207300564)
    top, bottom = maddf(top, t, <float>0.00338892516), maddf(bottom, t, <float>0.16183951)
    top, bottom = maddf(top, t, <float>0.03092455), maddf(bottom, t, <float>1.09085051)
    top, bottom = maddf(top, t, <float>0.261822509), maddf(bottom, t, <float>2.92068816)
    top, bottom = maddf(top, t, <float>0.493211629), maddf(bottom, t, <float>2.97731027)
    top, bottom = maddf(top, t, <float>0.240227062), maddf(bottom, t, <float>1)
    return maddf(t, <float>M_LN2, -(t * t * top / bottom))


cdef inline doubles large_omega(doubles t) noexcept nogil:
    # For t > LARGE_OMEGA: one Halley step from t - log t + log(t)/t.
    cdef doubles w = t - log(t) * (1.0 - splat(1.0) / t)
    cdef doubles residual = (t - w) - log(w), v = 1.0 + w
    return w + residual * (w / v) / (1.0 - 0.5 * residual / v / v)


cdef inline doubles halley_step(doubles w, doubles residual) noexcept nogil:
    # Halley's relative step for w + log w = t, given residual = t - w - log w.
    cdef doubles v = 1.0 + w
    return residual * v * reciprocal(madd(v, v, -0.5 * residual))


cdef inline doubles scaled_down(doubles w, doubles x, doubles* r) noexcept nogil:
    # The s and r with x exp(-w) = s exp(r), where r is small.
    cdef doubles k
    r[0] = reduce_exponent(-w, &k)
    return x * power_of_two(k)


cdef inline doubles exact_residual(doubles w, doubles s, doubles r) noexcept nogil:
    # w - s exp(r), in which the subtraction loses nothing.
    return madd(-s, reduced_expm1(r), w - s)


cdef inline doubles halley_polish(doubles w, doubles residual) noexcept nogil:
    # Halley's step for w exp(w) = x, with its denominator expanded in the small residual.
    cdef doubles q = reciprocal(1.0 + w)
    cdef doubles newton = residual * q
    return w - madd(newton * newton, madd(q, 0.5, 0.5), newton)


cdef doubles near_branch_point(doubles x) noexcept nogil:
    # W0 for x < -1/4. With v = 1 + w, e x + 1 = v^2/2 + v^3/3 + ... + (n-1) v^n/n! + ...
    # has no cancellation, and x + 1/e is exact in two parts.
    cdef doubles gap = greater((x + INVERSE_E_HIGH) + INVERSE_E_LOW, 1e-40) * M_E
    cdef doubles p = root(2.0 * gap)
    cdef doubles v = p * madd(p, madd(p, 11.0 / 72.0, -1.0 / 3.0), 1.0)
    cdef doubles series, residual, slope, step = splat(0.0)
    cdef double factorial
    cdef int n
    for _ in range(3):
        v = v - step
        series = splat(0.0)
        factorial = 6402373705728000.0  # 18!
        for n in range(18, 2, -1):
            series = madd(series, v, (n - 1) / factorial)
            factorial /= n
        residual = madd(v * v * v, series, madd(0.5 * v, v, -gap))
        slope = v * exp(v)
        step = residual / (slope - 0.5 * residual * (1.0 + v) / v)
    # The float nearest -1/e lies just outside the domain, and still gives -1.
    return choose(below(x, -INVERSE_E_HIGH), NAN, (v - 1.0) - step)


cdef inline doubles unusual_w0(doubles x, doubles w) noexcept nogil:
    # Replace the lanes of w that the main route does not cover.
    cdef doubles large, s, r
    if any_lane(below(x, -0.25)):
        w = choose(below(x, -0.25), near_branch_point(x), w)
    if any_lane(below(LARGE_W0, x)):
        large = large_omega(log(greater(x, LARGE_W0)))
        s = scaled_down(large, x, &r)
        w = choose(below(LARGE_W0, x), halley_polish(large, exact_residual(large, s, r)), w)
    # Tiny values, both zeros, NaN and inf come back as they are.
    return choose(equal(x, INFINITY), x, choose(below(TINY_W0, magnitude(x)), w, x))


cdef void lambertw0_block(const double* x, double* out, Py_ssize_t n) noexcept nogil:
    # A float32 start, and one float64 Halley step. Each stage loops over the block, so that the
    # CPU overlaps many short dependency chains.
    cdef float[BLOCK] start
    cdef double[BLOCK] wide, scaled, residual
    cdef floats rough, least = splatf(1), most = splatf(1)
    cdef doubles w, r
    cdef Py_ssize_t i, whole = n - <size_t>n % FLOAT_LANES
    for i from 0 <= i < whole by FLOAT_LANES:
        rough = narrow(load(x + i), load(x + i + LANES))
        least, most = lesserf(rough, least), greaterf(rough, most)
        storef(start + i, rough_log2_1p(rough))
    if whole < n:
        storef(start + whole, rough_log2_1p(narrowed(x + whole, n - whole)))
    for i from 0 <= i < n by FLOAT_LANES:
        prefetch(x + i + BLOCK)
        prefetch(out + i + BLOCK)
        storef(start + i, rough_w0(loadf(start + i)))
    for i from 0 <= i < n by LANES:
        w = widen_floats(start + i)
        store(scaled + i, scaled_down(w, load_some(x + i, n - i, 1.0), &r))
        store(residual + i, r)
        store(wide + i, w)
    for i from 0 <= i < n by LANES:
        store(residual + i, exact_residual(load(wide + i), load(scaled + i), load(residual + i)))
    if lane_minf(least) < <float>1e-18 or lane_minf(-most) < <float>-1e34:
        whole = 0
    for i from 0 <= i < whole by LANES:
        store(out + i, halley_polish(load(wide + i), load(residual + i)))
    for i from whole <= i < n by LANES:
        w = halley_polish(load(wide + i), load(residual + i))
        store_some(out + i, n - i, unusual_w0(load_some(x + i, n - i, 1.0), w))


cdef void wrightomega_block(const double* t, double* out, Py_ssize_t n) noexcept nogil:
    cdef double[BLOCK] w
    cdef doubles value, result
    cdef Py_ssize_t i
    w[0] = 0  # the compiler cannot see that n is positive
    for i from 0 <= i < n by LANES:
        store(w + i, exp(lesser(load_some(t + i, n - i, 0.0), LARGE_OMEGA)))
    lambertw0_block(w, w, n)
    for i from 0 <= i < n by LANES:
        value, result = load_some(t + i, n - i, 0.0), load(w + i)
        if any_lane(below(LARGE_OMEGA, value)):
            result = choose(below(LARGE_OMEGA, value), large_omega(value), result)
        store_some(out + i, n - i, choose(below(value, INFINITY), result, value))


cdef inline void ufunc_loop(
    char** args, cnp.npy_intp n, cnp.npy_intp* steps, BlockFunction function, bint single
) noexcept nogil:
    cdef double[BLOCK] buffer
    cdef char* source = args[0]
    cdef char* target = args[1]
    cdef Py_ssize_t start, count, i
    cdef fexcept_t flags
    # Discarded lanes raise floating-point flags, which NumPy would report as warnings.
    fegetexceptflag(&flags, FE_ALL_EXCEPT)
    for start from 0 <= start < n by BLOCK:
        count = min(<Py_ssize_t>BLOCK, n - start)
        if single:
            for i in range(count):
                buffer[i] = (<float*>(source + i * steps[0]))[0]
                if function == lambertw0_block and buffer[i] == <float>-INVERSE_E_HIGH:
                    buffer[i] = -INVERSE_E_HIGH
            function(buffer, buffer, count)
            for i in range(count):
                (<float*>(target + i * steps[1]))[0] = <float>buffer[i]
        elif steps[0] == 8 and steps[1] == 8:
            function(<double*>source, <double*>target, count)
        else:
            for i in range(count):
                buffer[i] = (<double*>(source + i * steps[0]))[0]
            function(buffer, buffer, count)
            for i in range(count):
                (<double*>(target + i * steps[1]))[0] = buffer[i]
        source += count * steps[0]
        target += count * steps[1]
    fesetexceptflag(&flags, FE_ALL_EXCEPT)


cdef void double_loop(char** args, cnp.npy_intp* n, cnp.npy_intp* steps, void* f) noexcept nogil:
    ufunc_loop(args, n[0], steps, <BlockFunction>f, False)


cdef void float_loop(char** args, cnp.npy_intp* n, cnp.npy_intp* steps, void* f) noexcept nogil:
    ufunc_loop(args, n[0], steps, <BlockFunction>f, True)


# float64 comes first, so that only float32 itself reaches the float32 loop.
cdef cnp.PyUFuncGenericFunction[2] loops = [
    <cnp.PyUFuncGenericFunction>double_loop, <cnp.PyUFuncGenericFunction>float_loop
]
cdef char[4] types = [cnp.NPY_FLOAT64, cnp.NPY_FLOAT64, cnp.NPY_FLOAT32, cnp.NPY_FLOAT32]
cdef void* functions[4]
functions[0] = functions[1] = <void*>lambertw0_block
functions[2] = functions[3] = <void*>wrightomega_block

# NumPy keeps only pointers to these.
cdef bytes lambertw0_doc = ufunc_docs.LAMBERTW0.encode()
cdef bytes wrightomega_doc = ufunc_docs.WRIGHTOMEGA.encode()

lambertw0 = cnp.PyUFunc_FromFuncAndData(
    loops, functions, types, 2, 1, 1, cnp.PyUFunc_None, b"lambertw0",
    lambertw0_doc, 0,
)
wrightomega = cnp.PyUFunc_FromFuncAndData(
    loops, functions + 2, types, 2, 1, 1, cnp.PyUFunc_None, b"wrightomega",
    wrightomega_doc, 0,
)


# Divergences

def divergences(
    cnp.ndarray P not None,    # in (n, d), of any real type
    cnp.ndarray Q not None,    # in (n, d), of any real type
    str metric,
    cnp.ndarray out not None,  # out (n,) float64
):
    """Write the divergence of each pair of rows to `out`. Return False on a bad value."""
    cdef Formula formula = formula_named(metric)
    cdef tuple unprepared = (0, 0, False, None, None)
    cdef RowReader left = as_rows(P, unprepared), right = as_rows(Q, unprepared)
    if left.n != right.n or left.d != right.d:
        raise ValueError("kernel arguments differ in shape")
    cdef Py_ssize_t row, d = left.d
    cdef list memory = []
    cdef double* buffer = new_doubles(memory, 2 * d)
    cdef double* result = doubles_of(out, left.n)
    cdef const double* p
    cdef const double* q
    cdef bint valid = True
    with nogil:
        for row in range(left.n):
            p, q = read_row(&left, row, buffer), read_row(&right, row, buffer + d)
            valid &= row_least(p, d) >= 0 and row_least(q, d) >= 0
            result[row] = row_divergence(p, q, d, formula)
    return valid


# Centroids. Every exact one is c = a / omega(1 + lambda + log a - log G), bin by bin.

cdef enum:
    MAX_STEPS = 200
    SOLVED_BIN = 10  # nanoseconds

cdef extern from *:
    """
    #define CUBE_IS_LOST 1e-5  /* Halley's step leaves the cube of an error, here below rounding */
    /* Below 1e-318, a subnormal has too few digits for its log to mean anything. Means are scaled
       by 1e18 for the comparison, since a CPU that flushes subnormals reads that limit as 0. */
    #define NO_DIGITS 1e-300
    """
    const double CUBE_IS_LOST, NO_DIGITS

cdef struct Solver:
    Py_ssize_t size  # of each array: the bins, padded with empty ones to whole vectors
    double* a
    double* log_g  # m, or log G once normalized
    double* gap  # log a - log_g
    double* omega
    double* q  # 1 / (1 + omega)
    double* c
    double multiplier  # the lambda that omega belongs to
    double s, slope, curvature  # the sum of c, and its two derivatives in lambda
    int n_iter
    bint converged


cdef inline doubles argument(const Solver* solver, Py_ssize_t i) noexcept nogil:
    # Far below 0, omega no longer matters to c (see bin_value), so it need not underflow.
    return greater(load(solver.gap + i) + (1.0 + solver.multiplier), -80.0)


cdef inline doubles bin_value(
    const Solver* solver, Py_ssize_t i, doubles omega, doubles quotient
) noexcept nogil:
    # c = a / omega = G exp(omega - 1 - lambda). The second form serves where a or omega is tiny.
    cdef doubles scale = lesser(load(solver.a + i) * 1e270, omega)
    if rarely(any_lane(below(scale, 1e-30))):
        return choose(
            below(scale, 1e-30),
            exp(load(solver.log_g + i) + (omega - (1.0 + solver.multiplier))),
            quotient,
        )
    return quotient


cdef void load_means(Solver* solver, const double* a, const double* m, Py_ssize_t d) noexcept nogil:
    cdef Py_ssize_t i
    cdef doubles mean, mean_log, gap
    for i from 0 <= i < d by LANES:
        mean, mean_log = load_some(a + i, d - i, 0.0), load_some(m + i, d - i, -INFINITY)
        store(solver.a + i, mean)
        store(solver.log_g + i, mean_log)
        # a >= exp(m), whatever rounding says. A bin that is empty or has underflowed has no gap.
        gap = greater(log(mean) - mean_log, 0.0)
        store(solver.gap + i, choose(below(mean * 1e18, NO_DIGITS), 0.0, gap))


cdef void normalize_geometric_mean(Solver* solver) noexcept nogil:
    # Turn m into log G. Shifting by the largest m avoids underflow.
    cdef Py_ssize_t i
    cdef doubles top = splat(-INFINITY)
    for i from 0 <= i < solver.size by LANES:
        top = greater(top, load(solver.log_g + i))
    cdef double shift = lane_max(top)
    for i from 0 <= i < solver.size by LANES:
        store(solver.c + i, exp(load(solver.log_g + i) - shift))
    cdef double log_total = math.log(row_total(solver.c, solver.size, 1.0))
    for i from 0 <= i < solver.size by LANES:
        store(solver.log_g + i, (load(solver.log_g + i) - shift) - log_total)
        store(solver.gap + i, (load(solver.gap + i) + shift) + log_total)


cdef void start_omega(Solver* solver, double multiplier) noexcept nogil:
    # Omega in float32. Past 80 its slope is nearly 1, which is a good enough start.
    cdef float[BLOCK] w, excess
    cdef const double* gap
    cdef double* omega
    cdef floats t, capped
    cdef Py_ssize_t first, i, n
    solver.multiplier = multiplier
    for first from 0 <= first < solver.size by BLOCK:
        n = min(solver.size - first, <Py_ssize_t>BLOCK)
        gap, omega = solver.gap + first, solver.omega + first
        storef(w + round_up(n, FLOAT_LANES) - FLOAT_LANES, splatf(0))
        for i in range(n):
            w[i] = <float>(gap[i] + (1.0 + multiplier))
        for i from 0 <= i < n by FLOAT_LANES:
            t = greaterf(loadf(w + i), splatf(<float>-80))
            capped = lesserf(t, splatf(80))
            storef(excess + i, t - capped)
            storef(w + i, rough_exp2(capped * <float>M_LOG2E))
        for i from 0 <= i < n by FLOAT_LANES:
            storef(w + i, rough_log2_1p(loadf(w + i)))
        for i from 0 <= i < n by FLOAT_LANES:
            storef(w + i, rough_w0(loadf(w + i)))
        for i in range(n):
            omega[i] = w[i] + excess[i]


cdef void add_up(Solver* solver) noexcept nogil:
    # c, and its sum s with two derivatives: c' = -c q and c'' = c q^2 (2 - q).
    cdef Solver view = solver[0]  # a copy stays in registers
    cdef Py_ssize_t i
    cdef doubles w, q, c, lost = splat(0.0)
    cdef doubles s = splat(0.0), slope = splat(0.0), curvature = splat(0.0)
    for i from 0 <= i < view.size by LANES:
        w = load(view.omega + i)
        q, c = reciprocal(1.0 + w), bin_value(&view, i, w, load(view.a + i) * reciprocal(w))
        store(view.q + i, q)
        store(view.c + i, c)
        s = add_exactly(s, c, &lost)
        slope = madd(c, q, slope)
        curvature = madd(c * q * q, 2.0 - q, curvature)
    solver.s = exact_lane_sum(s, lost)
    solver.slope, solver.curvature = -lane_sum(slope), lane_sum(curvature)


cdef bint sweep(Solver* solver, double multiplier) noexcept nogil:
    # Carry each omega to the new lambda, take one Halley step on it, and add up.
    # Return whether the steps were so small that omega is now exact.
    cdef Py_ssize_t i
    cdef double change = multiplier - solver.multiplier
    cdef doubles w, q, step, largest = splat(0.0)
    solver.multiplier = multiplier
    cdef Solver view = solver[0]
    if change != 0:
        for i from 0 <= i < view.size by LANES:
            # omega' = omega q and omega'' = omega q^3.
            w, q = load(view.omega + i), load(view.q + i)
            store(view.omega + i, madd(w * q * change, madd(q * q, 0.5 * change, 1.0), w))
    for i from 0 <= i < view.size by LANES:
        store(view.c + i, log(load(view.omega + i)))
    for i from 0 <= i < view.size by LANES:
        w = load(view.omega + i)
        step = halley_step(w, (argument(&view, i) - w) - load(view.c + i))
        largest = greater(largest, magnitude(step))
        store(view.omega + i, madd(w, step, w))
    add_up(solver)
    return lane_max(largest) < CUBE_IS_LOST


cdef void evaluate(Solver* solver, double multiplier) noexcept nogil:
    # c(lambda) and s(lambda), to the last digit.
    for _ in range(MAX_STEPS):
        if sweep(solver, multiplier):
            return
    solver.converged = False


cdef void finish(Solver* solver, double change) noexcept nogil:
    # Apply a last, tiny change of lambda by Taylor's formula.
    cdef Py_ssize_t i
    cdef doubles q, c
    for i from 0 <= i < solver.size by LANES:
        q, c = load(solver.q + i), load(solver.c + i)
        store(solver.c + i, madd(c * q * change, madd(q * (2.0 - q), 0.5 * change, -1.0), c))
    solver.multiplier = clamp(solver.multiplier + change)


cdef inline double clamp(double multiplier) noexcept nogil:
    # The optimal lambda lies in (-1, 0].
    return min(max(multiplier, -1.0), 0.0)


cdef void positive(Solver* solver) noexcept nogil:
    # Theorem 1: c = a / W(e a / g), which is c(0) with g left unnormalized.
    start_omega(solver, 0.0)
    evaluate(solver, 0.0)


cdef void halley(Solver* solver) noexcept nogil:
    # Halley's iteration on log s(lambda), which is convex and falling. Omega converges alongside.
    cdef double f, f1, f2, change, multiplier = 0.0
    cdef bint settled = False
    start_omega(solver, 0.0)
    add_up(solver)
    for solver.n_iter in range(1, MAX_STEPS + 1):
        f, f1 = math.log(solver.s), solver.slope / solver.s
        f2 = solver.curvature / solver.s - f1 * f1
        change = -f * f1 / max(f1 * f1 - 0.5 * f * f2, 0.25 * f1 * f1)
        if settled and fabs(change) < CUBE_IS_LOST:
            finish(solver, change)
            return
        multiplier = clamp(multiplier + change)
        settled = sweep(solver, multiplier)
    solver.converged = False


cdef double minus_kl(const Solver* solver, const double* c, Py_ssize_t d) noexcept nogil:
    # -KL(c : G) for a frequency histogram c, kept within the range of lambda.
    cdef Py_ssize_t i
    cdef doubles value, total = splat(0.0)
    for i from 0 <= i < d by LANES:
        value = load_some(c + i, d - i, 0.0)
        total = total + choose(
            below(0.0, value), value * (log(value) - load(solver.log_g + i)), 0.0
        )
    return clamp(-lane_sum(total))


cdef void fixed_point(Solver* solver) noexcept nogil:
    # The paper's lambda <- -KL(c(lambda) : G) from c = a, clamped, or it can diverge. Because
    # log(c / G) = omega - 1 - lambda and sum(c omega) = 1, that extended KL is 2 - (2 + lambda) s.
    cdef double change, multiplier = minus_kl(solver, solver.a, solver.size)
    start_omega(solver, multiplier)
    for solver.n_iter in range(1, MAX_STEPS + 1):
        evaluate(solver, multiplier)
        change = clamp((2.0 + multiplier) * solver.s - 2.0) - multiplier
        if fabs(change) < 1e-14:
            finish(solver, change)
            return
        multiplier += change
    solver.converged = False


cdef void bisection(Solver* solver) noexcept nogil:
    # The paper's bisection on s(lambda) = 1: one step for each bit of a float64.
    cdef double low = -1.0, high = 0.0
    start_omega(solver, -0.5)
    for solver.n_iter in range(1, 53):
        evaluate(solver, 0.5 * (low + high))
        if solver.s > 1:
            low = solver.multiplier
        else:
            high = solver.multiplier


cdef void gauss_bregman(Solver* solver) noexcept nogil:
    # (a, G) <- ((a + G) / 2, sqrt(a G) normalized) until they meet. G stays in logs.
    cdef Py_ssize_t i
    cdef doubles a, g, log_g, apart
    for solver.n_iter in range(1, MAX_STEPS + 1):
        apart = splat(0.0)
        for i from 0 <= i < solver.size by LANES:
            a, log_g = load(solver.a + i), load(solver.log_g + i)
            g = exp(log_g)
            apart = greater(apart, magnitude(a - g) / greater(a, 1e-290))
            store(solver.a + i, 0.5 * (a + g))
            store(solver.log_g + i, choose(below(0.0, a), 0.5 * (log(a) + log_g), log_g))
        normalize_geometric_mean(solver)
        # Convergence is quadratic, so the mean of two values this close is the limit.
        if lane_max(apart) < 1e-9:
            solver.c = solver.a
            return
    solver.c, solver.converged = solver.a, False


cdef void mix_means(Solver* solver, Method method) noexcept nogil:
    cdef Py_ssize_t i
    cdef doubles c
    for i from 0 <= i < solver.size by LANES:
        if method == VELDHUIS:
            store(solver.c + i, load(solver.a + i) + exp(load(solver.log_g + i)))
        else:
            c = root(load(solver.a + i)) + exp(0.5 * load(solver.log_g + i))
            store(solver.c + i, c * c)


cdef bint solve_one(
    const double* a, const double* m, Py_ssize_t d, int method, double* work, double* out,
    double* report,
) noexcept nogil:
    # `work` holds SOLVER_VECTORS padded rows. ONE_STEP starts from the center in `out`.
    cdef Py_ssize_t i, size = round_up(d, LANES)
    cdef Solver solver
    memset(&solver, 0, sizeof(Solver))
    solver.size, solver.converged = size, True
    solver.a, solver.log_g, solver.gap = work, work + size, work + 2 * size
    solver.omega, solver.q, solver.c = work + 3 * size, work + 4 * size, work + 5 * size
    load_means(&solver, a, m, d)
    if method == POSITIVE or method == NORMALIZED:
        positive(&solver)
    else:
        normalize_geometric_mean(&solver)
        if method == HALLEY:
            halley(&solver)
        elif method == FIXED_POINT:
            fixed_point(&solver)
        elif method == BISECTION:
            bisection(&solver)
        elif method == GAUSS_BREGMAN:
            gauss_bregman(&solver)
        elif method == ONE_STEP:
            start_omega(&solver, minus_kl(&solver, out, d))
            evaluate(&solver, solver.multiplier)
        else:
            mix_means(&solver, <Method>method)
    cdef double total = 1.0 if method == POSITIVE else row_total(solver.c, size, 1.0)
    for i from 0 <= i < d by LANES:
        store_some(out + i, d - i, lesser(DBL_MAX, load(solver.c + i) / splat(total)))
    if report:
        report[0], report[1] = solver.n_iter, solver.converged
        report[2] = solver.multiplier if HALLEY <= method <= BISECTION else NAN
    return solver.converged


cdef struct SolverJob:
    Py_ssize_t d
    int method
    const double* a
    const double* m
    double* out
    double* reports


cdef void solve_some(
    void* context, Py_ssize_t first, Py_ssize_t last, Scratch* scratch
) noexcept nogil:
    cdef SolverJob job = (<SolverJob*>context)[0]
    cdef Py_ssize_t j, i, d = job.d
    if not scratch.state:
        scratch.state = take_doubles(&scratch.arena, SOLVER_VECTORS * round_up(d, LANES))
    if scratch.arena.failed:
        return
    for j in range(first, last):
        if math.isnan(job.a[j * d]):
            for i in range(d):
                job.out[j * d + i] = NAN
            continue
        solve_one(
            job.a + j * d, job.m + j * d, d, job.method, <double*>scratch.state, job.out + j * d,
            job.reports + 3 * j if job.reports else NULL,
        )


def solve(
    cnp.ndarray a not None,    # in (k, d) float64
    cnp.ndarray m not None,    # in (k, d) float64
    int method,
    cnp.ndarray out not None,  # out (k, d) float64; for ONE_STEP also in
    cnp.ndarray report,        # out (k, 3) float64, or None
):
    """Write the centroid of each row of means (k, d) to `out`, which may be `a`.

    `report`, if given, gets (n_iter, converged, lambda) for each. Means that start with NaN stand
    for a group with no rows, which gets NaN and no report.
    """
    cdef Py_ssize_t k = a.shape[0], d = a.shape[1]
    cdef SolverJob job = SolverJob(
        d, method, doubles_of(a, k * d), doubles_of(m, k * d), doubles_of(out, k * d),
        doubles_of(report, 3 * k),
    )
    in_parallel(solve_some, &job, k, SOLVED_BIN * (d + 16), 1)


# What other modules call

cdef double checked_divergence(
    const double* p, const double* q, Py_ssize_t d, int formula
) noexcept nogil:
    if row_least(p, d) >= 0 and row_least(q, d) >= 0:
        return row_divergence(p, q, d, <Formula>formula)
    return NAN


cdef Exports exported = Exports(lambertw0_block, wrightomega_block, checked_divergence, solve_one)
exports = PyCapsule_New(&exported, b"jeffreys.Exports", NULL)
