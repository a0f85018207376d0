# The functions are C functions: see cython_api.pxd.
__pyx_capi__: dict[str, object]
