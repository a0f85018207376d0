# Lets other packages write `from jeffreys cimport cython_api`.
