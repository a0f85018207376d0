"""Print the coefficients in _native/common/math.pxd and _kernels.pyx, with their errors."""

from collections.abc import Callable

import mpmath as mp


def fit(name: str, function: Callable[[mp.mpf], mp.mpf], low: float, high: float, n: int) -> None:
    """Print a near-minimax polynomial with n coefficients, highest power first."""
    coefficients, error = mp.chebyfit(function, [low, high], n, error=True, asc=False)
    print(f"{name} on [{low:.4g}, {high:.4g}], absolute error {float(error):.2g}")
    for coefficient in coefficients:
        print(f"    {float(coefficient)!r}")


def fit_w0(n: int) -> None:
    """Fit W0(2^t - 1) = t log 2 - t^2 P(t) / Q(t) by reweighted least squares, with Q(0) = 1."""
    low, high = mp.log(mp.log(0.75, 2) + 0.7), mp.log(117.2)
    ts = [mp.exp((low + high + mp.cospi(i / 99) * (high - low)) / 2) - 0.7 for i in range(100)]
    ws = [mp.lambertw(2**t - 1) for t in ts]
    ratios = [(t * mp.log(2) - w) / t**2 for t, w in zip(ts, ws, strict=True)]
    # Halley's step cubes the error, which must then be small beside W0.
    weights = [t**2 / mp.cbrt(abs(w)) for t, w in zip(ts, ws, strict=True)]
    denominators = [(1 + t / 3) ** n for t in ts]
    for _ in range(8):
        points = [*zip(ts, ratios, weights, denominators, strict=True)]
        rows = [
            [weight / q * t**i for i in range(n)]
            + [-weight / q * ratio * t**i for i in range(1, n + 1)]
            for t, ratio, weight, q in points
        ]
        targets = [weight / q * ratio for _, ratio, weight, q in points]
        solution, _ = mp.qr_solve(mp.matrix(rows), mp.matrix(targets))
        top, bottom = [*solution[:n]], [1, *solution[n:]]
        denominators = [mp.polyval(bottom, t, asc=True) for t in ts]
    error = max(w * abs(mp.polyval(top, t, asc=True) / q - ratio) for t, ratio, w, q in points)
    print(f"W0, lowest power first; error over the cube root of W0 {float(error):.2g}")
    for name, coefficients in ("P", top), ("Q", bottom):
        print(f"    {name}:", ", ".join(f"{float(each):.9g}" for each in coefficients))


def main() -> None:
    mp.mp.dps = 60
    for high, n in (0.0403, 8), (0.0295, 7):
        name = "2 (atanh s - s) / s^3, z = s^2"
        fit(name, lambda z: 2 * mp.hyp2f1(1, 1.5, 2.5, z) / 3, 0, high, n)
    fit("(exp r - 1 - r) / r^2", lambda r: mp.hyp1f1(1, 3, r) / 2, -0.3466, 0.3466, 11)
    fit("2^r", lambda r: 2**r, -0.5, 0.5, 6)
    fit("log2(1 + f) / f", lambda f: mp.hyp2f1(1, 1, 2, -f) / mp.log(2), -0.2929, 0.4143, 7)
    fit_w0(9)


if __name__ == "__main__":
    main()
