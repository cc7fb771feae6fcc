"""Sending small arrays to a GPU without waiting for it.

A plain copy blocks until the card has finished all its queued work, and so does indexing with a list. A copy from
pinned memory, which the card reads by itself, only joins the queue.
"""

import functools

import numpy as np
import torch
from torch import Tensor

_ALIGNMENT = 64  # bytes


def upload(device: torch.device, array: np.ndarray) -> Tensor:
    """The array as a tensor on the device. On a CPU, the two share their memory."""
    return upload_together(device, array)[0]


def upload_together(device: torch.device, *arrays: np.ndarray) -> list[Tensor]:
    """`upload` for several arrays, in one copy."""
    tensors = [torch.from_numpy(array) for array in arrays]
    if device.type == "cpu":
        return tensors
    spans, size = [], 0
    for array in arrays:
        spans.append(slice(size, size + array.nbytes))
        size += array.nbytes + -array.nbytes % _ALIGNMENT
    # torch keeps a pool of pinned blocks, and lends one again only when its copy is done.
    staged = torch.empty(size, dtype=torch.uint8, pin_memory=True)
    for span, array in zip(spans, arrays, strict=True):
        staged.numpy()[span].view(array.dtype).reshape(array.shape)[...] = array
    sent = staged.to(device, non_blocking=True)
    return [sent[span].view(tensor.dtype).view(tensor.shape) for span, tensor in zip(spans, tensors, strict=True)]


@functools.lru_cache(maxsize=64)
def constant_indices(device: torch.device, indices: tuple[int, ...]) -> Tensor:
    """Indices that every step needs, which are sent once. Nothing may change the result."""
    return upload(device, np.array(indices, np.int64))
