"""An index of your own: pknn --config-dir examples index=hnsw"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import torch

import faiss  # isort: skip  (after torch, so that both use one pool of threads)

from pipeline import Index, Layout, Lookup, setting


class Hnsw(Index):
    """A graph over the raw keys, which a query walks towards its nearest (Malkov and Yashunin, 2018)."""

    is_random = False  # FAISS has a fixed seed, so all of a sweep's seeds can share one index

    links: int = 16
    # It changes what a query finds but not what is stored, so a sweep over it builds one index.
    breadth: int = setting(64, "The keys that a walk keeps in view.", affects="retrieval")

    def write(self, chunks: Iterable[np.ndarray], layout: Layout, folder: Path) -> None:
        graph = faiss.IndexHNSWFlat(layout.width, self.links)
        for keys in chunks:  # [keys, width]
            graph.add(keys)
        faiss.write_index(graph, str(folder / "graph.faiss"))

    def open(self, folder: Path, layout: Layout, device: torch.device) -> Lookup:
        graph = faiss.read_index(str(folder / "graph.faiss"))
        graph.hnsw.efSearch = self.breadth
        return lambda queries, k: graph.search(queries.cpu().numpy(), k)
