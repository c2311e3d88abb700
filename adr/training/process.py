"""Process-wide settings that make training on a CPU faster."""

import ctypes
import sys

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that its threads can be limited)
import torch
from threadpoolctl import threadpool_limits

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def tune_process(threads: int) -> None:
    threadpool_limits(1, "blas")
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # Adam's moments for dead units decay into denormals, which are very slow
    # By default glibc returns each large activation to the system, and then faults it in again.
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 128 << 20)
