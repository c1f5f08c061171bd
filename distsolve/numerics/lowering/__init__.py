"""numba's compiler, cut down to what kernels need. This is the code that leans on numba's internals."""
