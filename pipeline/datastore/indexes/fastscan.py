"""FastScan search: torch chooses the lists, and FAISS scans their 4-bit codes."""

from typing import Any

import torch
from torch import Tensor

import faiss  # isort: skip  (after torch, so that both use one OpenMP thread pool)

from pipeline.datastore.indexes.building import centroids_of
from pipeline.datastore.indexes.exact import ExactLookup


class FastScanLookup:
    """A stored index of 4-bit codes, repacked in memory for SIMD."""

    def __init__(self, stored: Any, probes: int) -> None:
        self.stored = stored  # the repacked index borrows its quantiser
        self.index = faiss.IndexIVFPQFastScan(stored)
        self.index.nprobe = self.probes = min(probes, stored.nlist)
        self.coarse = ExactLookup(centroids_of(stored), "int8")  # far finer than the codes that follow

    def nearest(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        """Squared distances, ascending, and key ids: [queries, k] each."""
        queries = queries.cpu().contiguous()
        distances, lists = self.coarse.nearest(queries, self.probes)
        found = self.index.search_preassigned(queries.numpy(), k, lists.numpy(), distances.numpy())
        return torch.from_numpy(found[0]), torch.from_numpy(found[1])
