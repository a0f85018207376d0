"""The docstrings of the two ufuncs, which the kernels and the fallback share."""

LAMBERTW0 = """Return the real principal branch of Lambert's W: the w >= -1 with w exp(w) = x.

It is a NumPy ufunc. On the python backend it is a plain function that takes `out` and `where`.

Parameters
----------
x : array_like
    Real numbers.

Returns
-------
float or ndarray
    W0(x), which is NaN below -1/e.

Examples
--------
>>> jeffreys.lambertw0([0, 1, np.e])
array([0.        , 0.56714329, 1.        ])
"""

WRIGHTOMEGA = """Return Wright's omega function, lambertw0(exp(x)), without overflow.

It is a ufunc, as `lambertw0` is.

Parameters
----------
x : array_like
    Real numbers.

Returns
-------
float or ndarray
    The w with w + log(w) = x.

Examples
--------
>>> jeffreys.wrightomega([1, 1000]).round(3)
array([  1.   , 993.099])
"""
