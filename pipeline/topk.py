"""The few largest entries of long rows."""

import torch
from torch import Tensor

_BLOCK = 32


def top_k(scores: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """`scores.topk(k)` for [rows, columns], quicker on a CPU.

    The k largest entries lie in the k blocks with the largest maxima, and maxima vectorise.
    """
    rows, columns = scores.shape
    blocks = columns // _BLOCK
    if scores.device.type != "cpu" or blocks < 4 * k:
        return scores.topk(min(k, columns))
    whole = scores[:, : blocks * _BLOCK].unflatten(1, (blocks, _BLOCK))
    best = whole.amax(2).topk(k, sorted=False).indices  # [rows, k]
    shortlist = whole.gather(1, best[:, :, None].expand(-1, -1, _BLOCK)).flatten(1)
    if columns % _BLOCK:
        shortlist = torch.cat([shortlist, scores[:, blocks * _BLOCK :]], 1)
        best = torch.cat([best, best.new_full((rows, 1), blocks)], 1)
    values, places = shortlist.topk(k)
    return values, best.gather(1, places // _BLOCK) * _BLOCK + places % _BLOCK
