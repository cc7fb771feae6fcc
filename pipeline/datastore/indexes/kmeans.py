"""k-means for the inverted lists' centroids."""

import torch
from torch import Tensor

from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.layout import POINTS_PER_CENTROID
from pipeline.progress import progress

# The share of the points that each round sees. Early rounds only place the centroids roughly.
_ROUNDS = (0.25,) * 7 + (0.5, 1.0)
_POINTS_AT_ONCE = 1 << 14


def kmeans(points: Tensor, count: int, device: torch.device) -> Tensor:
    """[count, width] centroids of [points, width], which may stay on the CPU."""
    generator = torch.Generator().manual_seed(0)
    centroids = points[torch.randperm(len(points), generator=generator)[:count]].to(device)
    for share in progress("k-means", len(_ROUNDS), "round", iterable=_ROUNDS):
        seen = max(int(share * len(points)), POINTS_PER_CENTROID * count)
        sums, sizes = torch.zeros_like(centroids), torch.zeros(count, device=device)
        lookup = ExactLookup(centroids)
        for chosen in torch.randperm(len(points), generator=generator)[:seen].split(_POINTS_AT_ONCE):
            batch = points[chosen].to(device)
            nearest = lookup.nearest(batch, 1)[1][:, 0]
            sums.index_add_(0, nearest, batch)
            sizes += torch.bincount(nearest, minlength=count)
        centroids = sums / sizes.clamp(min=1)[:, None]
        # An empty cluster takes half of a large one.
        empty = (sizes == 0).nonzero()[:, 0]
        nudge = 1 + 1e-3 * torch.randn(len(empty), points.shape[1], generator=generator).to(device)
        centroids[empty] = centroids[sizes.topk(len(empty)).indices] * nudge
    return centroids.cpu()
