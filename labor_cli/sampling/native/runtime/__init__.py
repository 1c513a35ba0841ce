"""What kernels are written with: the compiler, vector lanes and scratch memory. It knows no sampler."""
