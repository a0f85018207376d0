"""A .pxd for each divergence. The kernels reach them through dispatch.pxd."""
