"""Matrix products with fixed weights, through the quickest kernel for the device and precision."""

import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.models.int8 import Int8Product
from pipeline.settings.inputs import Precision

_HAS_ONEDNN = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")
_ROW_STEP = 16  # oneDNN compiles a kernel per row count, so counts are rounded up to reuse them


class Linear(torch.nn.Module):
    """`x @ weight.T + bias`, then a ReLU if asked. It takes and returns float32 at any precision."""

    def __init__(
        self, weight: Tensor, bias: Tensor | None = None, precision: Precision = "float32", relu: bool = False
    ) -> None:
        super().__init__()
        self.relu = relu
        self.dtype = getattr(torch, precision)
        self.packed = _HAS_ONEDNN and weight.device.type == "cpu" and _onednn_has(precision)
        bias = None if bias is None else bias.detach()
        weight = weight.detach().float()  # [outputs, inputs]
        if precision == "int8":
            self.int8 = Int8Product(weight, bias, relu)
            return
        self.bias = None if bias is None else bias.to(self.dtype)
        if self.packed:
            self.weight = torch.ops.mkldnn._reorder_linear_weight(weight.to(self.dtype).contiguous(), 256)
        else:
            self.weight = weight.to(self.dtype)

    def forward(self, x: Tensor) -> Tensor:
        rows = x.reshape(-1, x.shape[-1])
        count = len(rows)
        if count % _ROW_STEP and x.device.type == "cpu":
            rows = F.pad(rows, (0, 0, 0, -count % _ROW_STEP))
        return self._product(rows)[:count].float().unflatten(0, x.shape[:-1])

    def _product(self, rows: Tensor) -> Tensor:
        if self.packed:
            activation = "relu" if self.relu else "none"
            return torch.ops.mkldnn._linear_pointwise(rows.to(self.dtype), self.weight, self.bias, activation, [], "")
        if self.dtype == torch.int8:
            return self.int8(rows)
        result = F.linear(rows.to(self.dtype), self.weight, self.bias)
        return result.relu_() if self.relu else result


def _onednn_has(precision: Precision) -> bool:
    return precision == "float32" or (precision == "bfloat16" and torch.ops.mkldnn._is_mkldnn_bf16_supported())
