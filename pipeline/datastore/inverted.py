"""Searching inverted lists on a CPU: torch chooses the lists, and FAISS scans them."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

import faiss  # isort: skip  (after torch, so that both use one OpenMP thread pool)

from pipeline.datastore.building import centroids_of
from pipeline.datastore.exact import ExactSearch

_CODEWORDS = 256
_NORM_BYTES = 3  # as many bits as a float32's significand


class InvertedSearch:
    def __init__(self, index: Any, probes: int) -> None:
        self.index = index
        self.index.nprobe = self.probes = min(probes, index.nlist)
        self.coarse = ExactSearch(centroids_of(index))

    def search(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        queries = queries.cpu().contiguous()
        distances, lists = self.coarse.search(queries, self.probes)
        found = self.index.search_preassigned(queries.numpy(), k, lists.numpy(), distances.numpy())
        return torch.from_numpy(found[0]), torch.from_numpy(found[1])


class ShortListSearch:
    """The same neighbours and distances as IVFPQ's, with one look-up table for a query instead of one for each list.

    With short lists, making those tables costs more than scanning. |q - x|² = |q|² - 2 (q·x - |x|²/2), and inner
    products need only one table. So each code gains bytes that spell |x|²/2, and each query a 1 to read them with.
    """

    @staticmethod
    def suits(index: Any) -> bool:
        """While its copy of the lists is no larger than the tables that FAISS would precompute."""
        return index.ntotal * (index.code_size + _NORM_BYTES + 8) <= index.nlist * index.pq.M * _CODEWORDS * 4

    def __init__(self, stored: Any, probes: int) -> None:
        self.centroids = centroids_of(stored)  # [lists, width]
        self.coarse = ExactSearch(self.centroids)
        self.probes = min(probes, stored.nlist)
        self.ones = torch.eye(1, stored.pq.dsub).repeat(1, _NORM_BYTES)  # [1, added width]

        lists = [_read_list(stored, number) for number in range(stored.nlist)]
        halves = [
            np.square(stored.pq.decode(codes) + centroid).sum(1, dtype=np.float64) / 2
            for (_, codes), centroid in zip(lists, self.centroids.numpy(), strict=True)
        ]
        unit = max(half.max(initial=1e-30) for half in halves) / (_CODEWORDS**_NORM_BYTES - 1)
        self.index = self._empty_index(stored, unit)
        for number, ((ids, codes), half) in enumerate(zip(lists, halves, strict=True)):
            digits = np.rint(half / unit).astype("<u4")[:, None].view(np.uint8)[:, :_NORM_BYTES]
            extended = np.hstack([codes, digits])
            self.index.invlists.add_entries(number, len(ids), faiss.swig_ptr(ids), faiss.swig_ptr(extended))
        self.index.ntotal = stored.ntotal

    def _empty_index(self, stored: Any, unit: float) -> Any:
        digit_values = np.zeros((_NORM_BYTES, _CODEWORDS, stored.pq.dsub), np.float32)
        digit_values[:, :, 0] = -unit * np.outer(_CODEWORDS ** np.arange(_NORM_BYTES), np.arange(_CODEWORDS))
        quantizer = faiss.IndexFlatIP(stored.d + self.ones.shape[1])
        quantizer.add(np.pad(self.centroids.numpy(), ((0, 0), (0, self.ones.shape[1]))))
        subquantizers = stored.pq.M + _NORM_BYTES
        index = faiss.IndexIVFPQ(quantizer, quantizer.d, stored.nlist, subquantizers, 8, faiss.METRIC_INNER_PRODUCT)
        codebook = np.concatenate([faiss.vector_to_array(stored.pq.centroids), digit_values.ravel()])
        faiss.copy_array_to_vector(codebook, index.pq.centroids)
        index.is_trained, index.nprobe = True, self.probes
        return index

    def search(self, queries: Tensor, k: int) -> tuple[Tensor, Tensor]:
        queries = queries.cpu()
        _, lists = self.coarse.search(queries, self.probes)
        products = torch.bmm(self.centroids[lists], queries[:, :, None])[:, :, 0]  # [queries, probes]
        extended = torch.cat([queries, self.ones.expand(len(queries), -1)], 1)
        scores, ids = self.index.search_preassigned(extended.numpy(), k, lists.numpy(), products.numpy())
        return queries.square().sum(1, keepdim=True) - 2 * torch.from_numpy(scores), torch.from_numpy(ids)


def _read_list(index: Any, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of its ids, [keys], and codes, [keys, code bytes]."""
    size = index.invlists.list_size(number)
    if not size:
        return np.empty(0, np.int64), np.empty((0, index.code_size), np.uint8)
    codes = faiss.rev_swig_ptr(index.invlists.get_codes(number), size * index.code_size)
    return faiss.rev_swig_ptr(index.invlists.get_ids(number), size), codes.reshape(size, -1)
