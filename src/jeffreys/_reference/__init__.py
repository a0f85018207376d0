"""The kernels' interface in plain NumPy and SciPy: the fallback, and the tests' oracle.

It shares no arithmetic with the kernels. The .pyi file of each kernel module gives the interface.
"""
