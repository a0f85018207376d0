"""The library's quantities in mpmath, from their definitions. The benchmarks use them too."""

import mpmath as mp
import numpy as np

mp.mp.dps = 60


def numbers(values):
    return [value if isinstance(value, mp.mpf) else mp.mpf(float(value)) for value in values]


def lambertw0(x):
    return mp.lambertw(mp.mpf(float(x))).real


def wrightomega(t):
    t = mp.mpf(float(t))
    if t < 1e4:
        return mp.lambertw(mp.exp(t)).real
    w = t
    for _ in range(20):
        w = t - mp.log(w)
    return w


def worst_ulps(got, expected):
    spacings = np.spacing(np.abs(np.array([float(e) for e in expected]).astype(got.dtype)) / 2) * 2
    spacings = np.where(np.abs(got) < 2 * np.finfo(got.dtype).tiny, spacings / 2, spacings)
    errors = zip(numbers(got), expected, numbers(spacings), strict=True)
    return float(np.max([float(abs(g - e) / spacing) for g, e, spacing in errors]))


def divergence(p, q):
    pairs = zip(numbers(p), numbers(q), strict=True)
    return float(mp.fsum((x - y) * mp.log(x / y) for x, y in pairs if x != y))


def kl_divergence(p, q):
    pairs = zip(numbers(p), numbers(q), strict=True)
    return float(mp.fsum(x * mp.log(x / y) + (y - x) for x, y in pairs))


def means(X, weights, normalize):
    rows = [numbers(row) for row in X]
    if normalize:
        totals = [mp.fsum(row) for row in rows]
        rows = [[x / total for x in row] for row, total in zip(rows, totals, strict=True)]
    weights = numbers(np.ones(len(X)) if weights is None else weights)
    total, bins = mp.fsum(weights), list(zip(*rows, strict=True))
    a = [mp.fdot(weights, column) / total for column in bins]
    return a, [mp.exp(mp.fdot(weights, map(mp.log, column)) / total) for column in bins]


def center(a, g, multiplier):
    scale = mp.exp(1 + multiplier)
    return [x / mp.lambertw(scale * x / y).real for x, y in zip(a, g, strict=True)]


def positive_centroid(X, weights=None):
    return np.array(center(*means(X, weights, False), 0), float)


def frequency_centroid(X, weights=None):
    a, g = means(X, weights, True)
    total = mp.fsum(g)
    g = [value / total for value in g]
    multiplier = mp.findroot(lambda t: mp.log(mp.fsum(center(a, g, t))), (0, -0.5), tol=1e-50)
    return np.array(center(a, g, multiplier), float)


def js_divergence(p, q):
    pairs = [(x, (x + y) / 2) for x, y in zip(numbers([*p, *q]), numbers([*q, *p]), strict=True)]
    return float(mp.fsum(x * mp.log(x / m) for x, m in pairs if x) / 2)


def _columns(X, weights):
    """Return the weight and the share of each row that uses a bin, for every bin."""
    weights = numbers(np.ones(len(X)) if weights is None else weights)
    rows = [[x / mp.fsum(row) for x in row] for row in map(numbers, X)]
    return [
        [(w / mp.fsum(weights), x) for w, x in zip(weights, column, strict=True) if w and x]
        for column in zip(*rows, strict=True)
    ]


def js_centroid(X, weights=None):
    """Return the c of sum 1 at which the gradient, sum w log(1 + x / c), is equal in all bins.

    The loss is convex, so that point is the least, however it was found.
    """
    bins = _columns(X, weights)
    used = [column for column in bins if column]
    c = [mp.fdot(column) for column in used]
    for _ in range(200):
        pairs = list(zip(used, c, strict=True))
        G = [mp.fsum(w * mp.log1p(x / y) for w, x in column) for column, y in pairs]
        S = [mp.fsum(w * x / (x + y) for w, x in column) for column, y in pairs]
        if max(G) - min(G) < 1e-35 * min(S) and abs(mp.fsum(c) - 1) < 1e-35:
            out = np.zeros(len(bins))
            out[[bool(column) for column in bins]] = [float(y) for y in c]
            return out
        terms = list(zip(c, G, S, strict=True))
        level, change = max(g + s * mp.log(y) for y, g, s in terms), 1
        while change > 1e-50 * min(S):
            c = [y * mp.exp((g - level) / s) for y, g, s in terms]
            slope = mp.fsum(y / s for y, s in zip(c, S, strict=True))
            level += (change := mp.fsum(c) * mp.log(mp.fsum(c)) / slope)
    raise ArithmeticError("the gradient did not level out")


def hellinger(p, q):
    pairs = zip(numbers(p), numbers(q), strict=True)
    return float(mp.fsum((mp.sqrt(x) - mp.sqrt(y)) ** 2 for x, y in pairs))


def _mean_of(function, X, weights):
    """Return the weighted mean of a function of the normalized rows."""
    weights = numbers(np.ones(len(X)) if weights is None else weights)
    rows = [[function(x / mp.fsum(row)) for x in row] for row in map(numbers, X)]
    return [mp.fdot(weights, column) / mp.fsum(weights) for column in zip(*rows, strict=True)]


def mean(X, weights=None):
    return np.array(_mean_of(mp.mpf, X, weights), float)


def hellinger_centroid(X, weights=None):
    squares = [root**2 for root in _mean_of(mp.sqrt, X, weights)]
    return np.array([square / mp.fsum(squares) for square in squares], float)


def chi_squared(p, q):
    pairs = zip(numbers(p), numbers(q), strict=True)
    return float(mp.fsum((x - y) ** 2 / (x + y) for x, y in pairs if x != y))


def chi_squared_centroid(X, weights=None):
    """Return the c of sum 1 at which sum w (x / (x + c))^2 is greatest in every bin that it uses.

    The loss is convex, so that point is the least, however it was found.
    """
    bins = _columns(X, weights)
    used = [column for column in bins if column]
    c = [mp.fdot(column) for column in used]
    for _ in range(1000):
        pairs = list(zip(used, c, strict=True))
        G = [mp.fsum(w * (x / (x + y)) ** 2 for w, x in column) for column, y in pairs]
        S = [mp.fsum(w * x**2 / (x + y) ** 3 for w, x in column) for column, y in pairs]
        least = min(g for g, y in zip(G, c, strict=True) if y)
        if max(G) - least < 1e-40 and abs(mp.fsum(c) - 1) < 1e-40:
            out = np.zeros(len(bins))
            out[[bool(column) for column in bins]] = [float(y) for y in c]
            return out
        lines = kept = [(y - g / s, g**1.5 / s) for y, g, s in zip(c, G, S, strict=True)]
        for _ in lines:
            level = (1 - mp.fsum(start for start, _ in kept)) / mp.fsum(run for _, run in kept)
            kept = [(start, run) for start, run in kept if start + run * level > 0]
        c = [max(start + run * level, 0) for start, run in lines]
    raise ArithmeticError("the gradient did not level out")


def skew_divergence(p, q, alpha):
    def entropy(values):
        return -mp.fsum(x * mp.log(x) for x in values if x)

    # The definition cancels by alpha, and by the range of the values.
    with mp.workdps(700):
        p, q, a = numbers(p), numbers(q), mp.mpf(alpha)
        mixed = [a * x + (1 - a) * y for x, y in zip(p + q, q + p, strict=True)]
        return float((entropy(mixed) - entropy(p + q)) / (a * (1 - a)))


def skew_centroid_error(X, alpha, weights, center):
    """Return the largest relative change of a bin in Newton's step from `center` to the least loss.

    The slope of the loss comes from the definition of the divergence.
    """
    with mp.workdps(60 - int(np.log10(alpha))):
        a, steps = mp.mpf(alpha), []
        for column, c in zip(_columns(X, weights), numbers(center), strict=True):
            if not column:
                assert c == 0
                continue
            column = [*column, (1 - mp.fsum(w for w, _ in column), 0)]
            c = max(c, mp.mpf(2) ** -1019)
            parts = [(w, b, b * c + (1 - b) * x) for w, x in column for b in (a, 1 - a)]
            slope = mp.fsum(w * b * mp.log(c / m) for w, b, m in parts)
            steps.append((c, slope, mp.fsum(w * b * (1 - b * c / m) for w, b, m in parts)))
        excess = mp.fsum(c for c, _, _ in steps) - 1
        level = mp.fsum(c * g / h for c, g, h in steps) - excess
        level /= mp.fsum(c / h for c, _, h in steps)
        # A bin at the end of float64's range is right if it would shrink.
        changes = [(c, (level - g) / h) for c, g, h in steps]
        return float(max(abs(change) if c > 1e-300 else change - 1 for c, change in changes))


def chernoff_information(p, q):
    with mp.workdps(400):
        p, q = ([x / mp.fsum(row) for x in row] for row in (numbers(p), numbers(q)))
        shared = [(y, mp.log(x / y)) for x, y in zip(p, q, strict=True) if x and y]
        low, high = mp.mpf(0), mp.mpf(1)
        for _ in range(60):
            t = (low + high) / 2
            slope = mp.fsum(y * mp.exp(t * ratio) * ratio for y, ratio in shared)
            low, high = (t, high) if slope < 0 else (low, t)
        sums = [mp.fsum(y * mp.exp(t * ratio) for y, ratio in shared) for t in (low, high)]
        return float(-mp.log(min(sums)))


DIVERGENCES = {
    "jeffreys": divergence,
    "kl": kl_divergence,
    "jensen-shannon": js_divergence,
    "hellinger": hellinger,
    "chi-squared": chi_squared,
}
CENTROIDS = {
    "jeffreys": frequency_centroid,
    "kl": mean,
    "jensen-shannon": js_centroid,
    "hellinger": hellinger_centroid,
    "chi-squared": chi_squared_centroid,
}
