"""The samplers as Numba kernels."""
