"""The compiled kernels. Each is built once for each instruction set, as `<name>_<target>`."""
