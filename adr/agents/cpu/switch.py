"""Where updates are recorded."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from adr.dynamics.kernel_cache import processor

_enabled = True
_plain: ContextVar[bool] = ContextVar("plain", default=False)  # for this thread, since another may be collecting
# Held while a batch is collected beside the updates, whose random draws a check would take for the update's.
collecting = threading.Lock()


def processor_suits() -> bool:
    """Without AVX2, torch's own products are the faster."""
    features = processor()[1]
    return "+avx2" in features or "+sse2" not in features


def enable(enabled: bool) -> None:
    global _enabled
    _enabled = enabled


@contextmanager
def plain_torch() -> Iterator[None]:
    token = _plain.set(True)
    try:
        yield
    finally:
        _plain.reset(token)


def is_tuned(tensor: Tensor) -> bool:
    return (
        _enabled
        and not _plain.get()
        and tensor.is_cpu
        and tensor.dtype is torch.float32
        and torch.get_num_threads() == 1
    )
