"""Matrix products in 8-bit integers, for CPUs."""

import numpy as np
import torch
from numba import prange
from torch import Tensor

from pipeline.compiled import parallel


class Int8Product:
    def __init__(self, weight: Tensor, bias: Tensor | None, relu: bool) -> None:
        weight, self.scales = _quantised(weight)
        self.weight = weight.T  # [inputs, outputs]
        self.bias = np.zeros_like(self.scales) if bias is None else bias.float().numpy()
        self.floor = np.float32(0 if relu else -np.inf)

    def __call__(self, rows: Tensor) -> Tensor:
        integers, scales = _quantised(rows)
        sums = torch._int_mm(integers, self.weight)
        result = sums.view(torch.float32)  # each sum is read before its place is written
        _rescale(result.numpy(), scales, self.scales, self.bias, self.floor)
        return result


def _quantised(matrix: Tensor) -> tuple[Tensor, np.ndarray]:
    """A scale per row, not per batch, keeps a sentence's result apart from its neighbours'."""
    integers, scales = torch.empty(matrix.shape, dtype=torch.int8), np.empty(len(matrix), np.float32)
    _quantise(matrix.contiguous().numpy(), integers.numpy(), scales)
    return integers, scales


@parallel
def _quantise(matrix: np.ndarray, integers: np.ndarray, scales: np.ndarray) -> None:
    bits = matrix.view(np.int32)  # without its sign a float orders as an integer does, and that maximum vectorises
    for row in prange(len(matrix)):
        largest = np.int32(0)
        for column in range(matrix.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & 0x7FFFFFFF))
        scales[row] = np.maximum(np.int32(largest).view(np.float32), 1e-12) / 127
        factor = np.float32(1) / scales[row]
        for column in range(matrix.shape[1]):
            integers[row, column] = np.int32(np.rint(matrix[row, column] * factor))


@parallel
def _rescale(
    sums: np.ndarray, row_scales: np.ndarray, column_scales: np.ndarray, bias: np.ndarray, floor: np.float32
) -> None:
    """`sums` holds the bits of integers on entry, and floats on return."""
    for row in prange(len(sums)):
        line, scale = sums[row], row_scales[row]
        for column in range(len(line)):
            whole = np.float32(np.float32(line[column]).view(np.int32))
            line[column] = max(whole * scale * column_scales[column] + bias[column], floor)
