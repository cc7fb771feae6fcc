"""A datastore with all its keys in an index."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.corpus.encoded import EncodedCorpus
from pipeline.datastore.indexes.auto import Auto
from pipeline.datastore.indexes.base import Index
from pipeline.datastore.layout import Layout
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.store import BatchFinder, BuiltStore


class Datastore(BuiltStore):
    """An index of keys, the token that follows each, and the training pairs that they come from."""

    def __init__(self, folder: Path, device: torch.device, index: Index | None = None) -> None:
        super().__init__(folder)
        self.layout = Layout(**self.description["layout"])
        self.corpus = EncodedCorpus(folder)
        self.values = self.corpus.values()
        self._gpu_values: Tensor | None = None
        index = (index or Auto()).resolved(self.layout)
        self.lookup, self.allows_threads = index.open(folder, self.layout, device), index.is_ours
        self.is_exact = not self.layout.train_keys

    def all_keys(self, sources: Sequence[str]) -> BatchFinder:
        return lambda queries, k, sentences_of: self.retrieve(queries, k)

    def with_source(self, source: str) -> list[int]:
        return self.texts.with_source(source)

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.corpus.pair_of_key(keys)

    def place_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.corpus.place_of_key(keys)

    def retrieve(self, queries: Tensor, k: int) -> Neighbours:
        """The k nearest entries of each of [queries, width]."""
        distances, ids = map(torch.as_tensor, self.lookup(queries, k))
        ids = F.pad(ids.long(), (0, k - ids.shape[1]), value=-1)
        distances = F.pad(distances.float(), (0, k - distances.shape[1])).masked_fill_(ids < 0, torch.inf)
        return Neighbours(*(field.to(queries.device) for field in (distances, self._values_at(ids), ids)))

    def _values_at(self, ids: Tensor) -> Tensor:
        if ids.is_cpu:
            return torch.from_numpy(self.values[ids.numpy()].astype(np.int64))
        if self._gpu_values is None:  # beside the index, or each step would wait for the ids
            signed = np.array(self.values).view(f"<i{self.values.itemsize}")  # CUDA cannot index unsigned types
            self._gpu_values = torch.from_numpy(signed).to(ids.device)
        return self._gpu_values[ids].long() & ((1 << 8 * self.values.itemsize) - 1)
