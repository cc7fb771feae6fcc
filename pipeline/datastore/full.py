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
from pipeline.datastore.retrieval import Retrieval
from pipeline.datastore.store import BuiltStore, Finder
from pipeline.models.model import Model
from pipeline.models.text import encode_within

_SAME_SOURCE_REACH = 64  # neighbours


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

    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        return lambda queries, k, sentences_of: self.retrieve(queries, k)

    def stored_translations(self, model: Model, sources: Sequence[str]) -> list[list[str]]:
        # Pairs with one source have the same first key, whatever their targets.
        tokens = [encode_within(model.source, source, model.engine.source_positions)[0] for source in sources]
        first_keys = model.keys(tokens, [[model.eos]] * len(tokens), self.key)
        nearest = self.retrieve(first_keys, _SAME_SOURCE_REACH).ids.cpu().numpy()
        pairs = ([self.texts[pair] for pair in self.pair_of_key(np.sort(ids[ids >= 0]))] for ids in nearest)
        return [[t for s, t in own if s == source] for source, own in zip(sources, pairs, strict=True)]

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return self.corpus.pair_of_key(keys)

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
