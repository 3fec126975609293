"""Private numba kernels: arrays and a Generator in, arrays out."""
