"""Exact nearest neighbours by matrix product.

It serves the flat index, k-means and the choice of inverted lists. torch's kernels do this about three
times faster than the BLAS inside FAISS's wheels, and on a GPU without faiss-gpu.
"""

import torch
from torch import Tensor

from pipeline.hardware.compiled import top_k
from pipeline.hardware.linear import Linear
from pipeline.hardware.threads import share_cores
from pipeline.settings.inputs import Precision

_POINTS_PER_BLOCK = 1 << 17
SCORES_AT_ONCE = {"cpu": 1 << 21, "cuda": 1 << 27}  # on a CPU, what stays in cache


class ExactLookup:
    """Finds the nearest of [points, width] by comparing each query with all of them."""

    def __init__(self, points: Tensor, precision: Precision = "float32", device: torch.device | None = None) -> None:
        self.device = device or points.device
        self.size = len(points)
        # -|q - p|² = 2 q·p - |p|² - |q|², and the last term does not affect the order.
        blocks = (block.to(self.device) for block in points.split(_POINTS_PER_BLOCK))  # so a GPU holds them once
        self.blocks = [Linear(2 * block, -block.square().sum(1), precision) for block in blocks]
        self.queries_at_once = max(256, SCORES_AT_ONCE[self.device.type] // min(self.size, _POINTS_PER_BLOCK))

    def nearest(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Squared distances, ascending, and ids: [queries, min(k, points)] each."""
        share_cores()
        found = [self._nearest(part.to(self.device), k) for part in queries.split(self.queries_at_once)]
        distances, ids = zip(*found, strict=True)
        return torch.cat(distances), torch.cat(ids)

    def _nearest(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        found = [top_k(block(queries), k) for block in self.blocks]
        scores, ids = found[0]
        if len(found) > 1:
            ids = torch.cat([places + number * _POINTS_PER_BLOCK for number, (_, places) in enumerate(found)], 1)
            scores, places = top_k(torch.cat([best for best, _ in found], 1), k)
            ids = ids.gather(1, places)
        return queries.square().sum(1, keepdim=True) - scores, ids
