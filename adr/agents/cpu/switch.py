"""Where updates are recorded."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from adr.dynamics.kernel_cache import processor

_enabled = True


def processor_suits() -> bool:
    """Without AVX2, torch's own products are the faster."""
    features = processor()[1]
    return "+avx2" in features or "+sse2" not in features


def enable(enabled: bool) -> None:
    global _enabled
    _enabled = enabled


@contextmanager
def plain_torch() -> Iterator[None]:
    before = _enabled
    enable(False)
    try:
        yield
    finally:
        enable(before)


def is_tuned(tensor: Tensor) -> bool:
    return _enabled and tensor.is_cpu and tensor.dtype is torch.float32 and torch.get_num_threads() == 1
