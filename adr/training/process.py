"""Process-wide settings that make training on a CPU faster."""

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that its threads can be limited)
import torch
from threadpoolctl import threadpool_limits


def tune_process(threads: int) -> None:
    threadpool_limits(1, "blas")
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # Adam's moments for dead units decay into denormals, which are very slow
