"""Numba kernels: rotations and equations of motion."""
