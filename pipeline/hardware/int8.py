"""Matrix products in 8-bit integers, for CPUs."""

import contextlib
import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from numba import prange
from torch import Tensor

from pipeline.hardware.compiled import parallel

_ZERO = 128  # of the unsigned integers that the kernel takes


class _OneDnnProduct:
    """(rows - 128) @ weight.T, for uint8 rows and int8 weights, as float32."""

    def __init__(self, weight: Tensor) -> None:
        packed = torch.ops.onednn.qlinear_prepack(weight, None)
        self.weight = (packed, torch.ones(len(weight)), torch.zeros(len(weight), dtype=torch.int64))

    def __call__(self, rows: Tensor) -> Tensor:
        unscaled_floats: tuple[Any, ...] = (None, 1.0, 0, torch.float32, "none", [], "")
        return torch.ops.onednn.qlinear_pointwise.default(rows, 1.0, _ZERO, *self.weight, *unscaled_floats)


class _FbgemmProduct:
    """The same. Without VNNI it is twice as quick on the few rows of a single sentence."""

    def __init__(self, weight: Tensor) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # torch means to remove these tensors, and oneDNN then takes over
            integers = torch._make_per_tensor_quantized_tensor(weight, 1.0, 0)
        self.weight = torch.ops.quantized.linear_prepack(integers, None)

    def __call__(self, rows: Tensor) -> Tensor:
        linear = torch.ops.quantized.linear_with_input_q_dq_qweight_dq_output_fp32.default
        return linear(rows.float().sub_(_ZERO), 1.0, _ZERO, self.weight)


class Kernel(NamedTuple):
    """A product of integers, and the largest weight that it multiplies exactly."""

    product: type[_OneDnnProduct | _FbgemmProduct]
    limit: int


@functools.cache
def best_kernel() -> Kernel | None:
    """This CPU's, or None if it has no quick one.

    Without VNNI, pairs of products are added in 16 bits, which overflow unless weights keep to 7.
    The operators are not a public part of torch, so they are tried before they are trusted.
    """
    if not torch.backends.cpu.get_cpu_capability().startswith("AVX"):
        return None
    for product, limit in (Kernel(_OneDnnProduct, 127), Kernel(_FbgemmProduct, 63), Kernel(_OneDnnProduct, 63)):
        rows, weight = torch.full((16, 64), 255, dtype=torch.uint8), torch.full((64, 64), limit, dtype=torch.int8)
        with contextlib.suppress(AttributeError, RuntimeError):
            if (product(weight)(rows) == 64 * 127 * limit).all():
                return Kernel(product, limit)
    return None


class Int8Product:
    """`rows @ weight.T + bias`, with both factors rounded to integers."""

    def __init__(self, weight: Tensor, bias: Tensor | None, relu: bool, kernel: Kernel) -> None:
        weight, self.scales = _quantised(weight, kernel.limit)
        self.product = kernel.product((weight - _ZERO).view(torch.int8))
        self.bias = np.zeros_like(self.scales) if bias is None else bias.float().numpy()
        self.floor = np.float32(0 if relu else -np.inf)

    def __call__(self, rows: Tensor) -> Tensor:
        integers, scales = _quantised(rows.reshape(-1, rows.shape[-1]), 127)
        result = self.product(integers)
        _rescale(result.numpy(), scales, self.scales, self.bias, self.floor)
        return result.view(*rows.shape[:-1], -1)


def _quantised(matrix: Tensor, limit: int) -> tuple[Tensor, np.ndarray]:
    """A scale per row, not per batch, keeps a sentence's result apart from its neighbours'."""
    integers, scales = torch.empty(matrix.shape, dtype=torch.uint8), np.empty(len(matrix), np.float32)
    _quantise(matrix.contiguous().numpy(), limit, integers.numpy(), scales)
    return integers, scales


@parallel
def _quantise(matrix: np.ndarray, limit: int, integers: np.ndarray, scales: np.ndarray) -> None:
    bits = matrix.view(np.int32)  # without its sign a float orders as an integer does, and that maximum vectorises
    for row in prange(len(matrix)):
        largest = np.int32(0)
        for column in range(matrix.shape[1]):
            largest = max(largest, np.int32(bits[row, column] & 0x7FFFFFFF))
        scales[row] = np.maximum(np.int32(largest).view(np.float32), 1e-12) / limit
        factor = np.float32(1) / scales[row]
        for column in range(matrix.shape[1]):
            integers[row, column] = np.int32(np.rint(matrix[row, column] * factor)) + np.int32(_ZERO)


@parallel
def _rescale(
    sums: np.ndarray, row_scales: np.ndarray, column_scales: np.ndarray, bias: np.ndarray, floor: np.float32
) -> None:
    for row in prange(len(sums)):
        row_sums, scale = sums[row], row_scales[row]
        for column in range(len(row_sums)):
            row_sums[column] = max(row_sums[column] * scale * column_scales[column] + bias[column], floor)
