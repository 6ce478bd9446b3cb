"""The vector type, compiler settings and small algebra that kernels are written with."""
