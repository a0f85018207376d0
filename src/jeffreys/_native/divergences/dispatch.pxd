# The one place that tells the divergences apart. Each function here passes its call on to the
# function of the same name in a divergence's own .pxd.

cimport jeffreys._native.divergences.chi_squared as chi_squared
cimport jeffreys._native.divergences.hellinger as hellinger
cimport jeffreys._native.divergences.jeffreys as jeffreys
cimport jeffreys._native.divergences.jensen_shannon as jensen_shannon
cimport jeffreys._native.divergences.kl as kl
from jeffreys._native.common.math cimport add_exactly, exact_lane_sum
from jeffreys._native.divergences.traits cimport Margins, Traits
from jeffreys._native.simd.vectors cimport LANES, doubles, floats, load_some, splat

cdef extern from *:
    """
    typedef enum { JEFFREYS, KULLBACK_LEIBLER, JENSEN_SHANNON, HELLINGER, CHI_SQUARED } Formula;
    /* A formula that a function here leaves out must not run as another. */
    #define require(condition) ((condition) ? (void)0 : __builtin_trap())
    /* function(..., formula) with a constant formula, so that each gets a loop of its own. */
    #define specialize(formula, function, ...) ( \\
        formula == JEFFREYS ? function(__VA_ARGS__, JEFFREYS) : \\
        formula == KULLBACK_LEIBLER ? function(__VA_ARGS__, KULLBACK_LEIBLER) : \\
        formula == JENSEN_SHANNON ? function(__VA_ARGS__, JENSEN_SHANNON) : \\
        formula == CHI_SQUARED ? function(__VA_ARGS__, CHI_SQUARED) : \\
        (require(formula == HELLINGER), function(__VA_ARGS__, HELLINGER)))
    """
    ctypedef enum Formula:
        JEFFREYS
        KULLBACK_LEIBLER
        JENSEN_SHANNON
        HELLINGER
        CHI_SQUARED
    void require(bint condition) nogil
    void specialize(Formula formula, ...) nogil
    float specialize_float "specialize"(Formula formula, ...) nogil
    double specialize_double "specialize"(Formula formula, ...) nogil


cdef inline Formula formula_named(str metric) except *:
    if metric == "jeffreys":
        return JEFFREYS
    if metric == "kl":
        return KULLBACK_LEIBLER
    if metric == "jensen-shannon":
        return JENSEN_SHANNON
    if metric == "hellinger":
        return HELLINGER
    if metric == "chi-squared":
        return CHI_SQUARED
    raise ValueError(f"the kernels have no divergence named {metric!r}")


cdef inline Traits traits(Formula formula) noexcept nogil:
    if formula == JEFFREYS:
        return jeffreys.traits()
    if formula == KULLBACK_LEIBLER:
        return kl.traits()
    if formula == JENSEN_SHANNON:
        return jensen_shannon.traits()
    if formula == CHI_SQUARED:
        return chi_squared.traits()
    require(formula == HELLINGER)
    return hellinger.traits()


cdef inline doubles term(doubles p, doubles q, Formula formula) noexcept nogil:
    # A bin's part of the direct formula, to the last digits, for any finite p, q >= 0.
    if formula == JEFFREYS:
        return jeffreys.term(p, q)
    if formula == KULLBACK_LEIBLER:
        return kl.term(p, q)
    if formula == JENSEN_SHANNON:
        return jensen_shannon.term(p, q)
    if formula == CHI_SQUARED:
        return chi_squared.term(p, q)
    require(formula == HELLINGER)
    return hellinger.term(p, q)


cdef inline doubles expansion(
    doubles own_x, doubles own_c, doubles total_x, doubles total_c, doubles cross, Formula formula
) noexcept nogil:
    # The divergence from each side's own term and total, and from their cross term.
    if formula == JEFFREYS:
        return jeffreys.expansion(own_x, own_c, total_x, total_c, cross)
    if formula == KULLBACK_LEIBLER:
        return kl.expansion(own_x, own_c, total_x, total_c, cross)
    if formula == JENSEN_SHANNON:
        return jensen_shannon.expansion(own_x, own_c, total_x, total_c, cross)
    if formula == CHI_SQUARED:
        return chi_squared.expansion(own_x, own_c, total_x, total_c, cross)
    require(formula == HELLINGER)
    return hellinger.expansion(own_x, own_c, total_x, total_c, cross)


cdef inline doubles loss_term(
    doubles c, doubles values, doubles logs, double weight, doubles* size, Formula formula
) noexcept nogil:
    # A bin's part of a cluster's loss, from its sums (cluster_sums.pxi), less the rows' own terms.
    # It adds the size of what cancels to `size`. A stepped divergence has none.
    if formula == JEFFREYS:
        return jeffreys.loss_term(c, values, logs, weight, size)
    if formula == KULLBACK_LEIBLER:
        return kl.loss_term(c, values, logs, weight, size)
    require(formula == HELLINGER)
    return hellinger.loss_term(c, values, logs, weight, size)


cdef inline floats add_estimate(
    floats x, floats log_x, floats c, floats log_c, floats total, Formula formula
) noexcept nogil:
    # Add a bin's part of the float32 estimate. The logs are to base 2.
    if formula == JEFFREYS:
        return jeffreys.add_estimate(x, log_x, c, log_c, total)
    if formula == KULLBACK_LEIBLER:
        return kl.add_estimate(x, log_x, c, log_c, total)
    if formula == JENSEN_SHANNON:
        return jensen_shannon.add_estimate(x, log_x, c, log_c, total)
    if formula == CHI_SQUARED:
        return chi_squared.add_estimate(x, log_x, c, log_c, total)
    require(formula == HELLINGER)
    return hellinger.add_estimate(x, log_x, c, log_c, total)


cdef inline Margins margins(Py_ssize_t d, float rounding, Formula formula) noexcept nogil:
    # Of that estimate, for rows whose float32 values have the relative error `rounding`.
    if formula == JEFFREYS:
        return jeffreys.margins(d, rounding)
    if formula == KULLBACK_LEIBLER:
        return kl.margins(d, rounding)
    if formula == JENSEN_SHANNON:
        return jensen_shannon.margins(d, rounding)
    if formula == CHI_SQUARED:
        return chi_squared.margins(d, rounding)
    require(formula == HELLINGER)
    return hellinger.margins(d, rounding)


cdef inline floats log_stretch(
    floats logs, floats old_logs, float least_log, Formula formula
) noexcept nogil:
    # Twice the log2 of a bin's stretch (bounds.pxd), for rows with no log2 below `least_log`.
    if formula == JEFFREYS:
        return jeffreys.log_stretch(logs, old_logs, least_log)
    if formula == KULLBACK_LEIBLER:
        return kl.log_stretch(logs, old_logs, least_log)
    if formula == JENSEN_SHANNON:
        return jensen_shannon.log_stretch(logs, old_logs, least_log)
    if formula == CHI_SQUARED:
        return chi_squared.log_stretch(logs, old_logs, least_log)
    require(formula == HELLINGER)
    return hellinger.log_stretch(logs, old_logs, least_log)


# The direct formula between two dense rows.


cdef inline double sum_of_terms(
    const double* p, const double* q, Py_ssize_t d, Formula formula
) noexcept nogil:
    cdef doubles total = splat(0.0), lost = splat(0.0), a, b
    cdef Py_ssize_t i
    for i from 0 <= i < d by LANES:
        a = load_some(p + i, d - i, 1.0)
        b = load_some(q + i, d - i, 1.0)
        total = add_exactly(total, term(a, b, formula), &lost)
    return exact_lane_sum(total, lost)


cdef inline double row_divergence(
    const double* p, const double* q, Py_ssize_t d, Formula formula
) noexcept nogil:
    # The sum is rounded once, so it does not depend on the order of the bins, and rows that mirror
    # each other tie exactly.
    return specialize_double(formula, sum_of_terms, p, q, d)
