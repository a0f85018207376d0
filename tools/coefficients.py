"""Print the polynomial coefficients of src/jeffreys/_native/common/math.pxd, with their errors."""

from collections.abc import Callable

import mpmath as mp


def fit(name: str, function: Callable[[mp.mpf], mp.mpf], low: float, high: float, n: int) -> None:
    """Print a near-minimax polynomial with n coefficients, highest power first."""
    coefficients, error = mp.chebyfit(function, [low, high], n, error=True, asc=False)
    print(f"{name} on [{low:.4g}, {high:.4g}], absolute error {float(error):.2g}")
    for coefficient in coefficients:
        print(f"    {float(coefficient)!r}")


def main() -> None:
    mp.mp.dps = 60
    fit("2 (atanh s - s) / s^3, z = s^2", lambda z: 2 * mp.hyp2f1(1, 1.5, 2.5, z) / 3, 0, 0.0403, 8)
    fit("(exp r - 1 - r) / r^2", lambda r: mp.hyp1f1(1, 3, r) / 2, -0.3466, 0.3466, 11)
    fit("log(1 + f) / f", lambda f: mp.hyp2f1(1, 1, 2, -f), -0.2929, 0.4143, 3)
    fit("2^r", lambda r: 2**r, -0.5, 0.5, 6)
    fit("log2(1 + f) / f", lambda f: mp.hyp2f1(1, 1, 2, -f) / mp.log(2), -0.2929, 0.4143, 7)


if __name__ == "__main__":
    main()
