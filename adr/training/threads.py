"""Process-wide settings that make training on a CPU faster."""

import sys

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that its threads can be limited)
import torch
from threadpoolctl import threadpool_limits

from adr.agents.cpu import switch


def configure_threads(threads: int, tuned: bool = True) -> None:
    if tuned and not switch.processor_suits():
        print("Training runs as plain torch, which is the faster on a processor without AVX2.", file=sys.stderr)
    switch.enable(tuned and switch.processor_suits())
    threadpool_limits(1, "blas")
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # Adam's moments for dead units decay into denormals, which are very slow
