"""Subset retrieval: each sentence searches only the keys of the training pairs that are most like it."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.pair_keys import KeyCache, PairKeys
from pipeline.datastore.retrieval import Retrieval, SubsetRetrieval
from pipeline.datastore.similar import similar_pairs
from pipeline.datastore.store import Finder, Store
from pipeline.datastore.text_index import TextIndex, has_text_index, write_text_index
from pipeline.models.model import Model
from pipeline.settings.inputs import Domain
from pipeline.topk import top_k

_POSITION_BITS = 20  # a key's id is its pair's number, followed by its place in the target


class _Subset(NamedTuple):
    keys: Tensor  # [keys, width]
    offsets: Tensor  # [keys]: minus their squared norms
    values: Tensor  # [keys]
    ids: Tensor  # [keys]


class SubsetStore(Store):
    """Any datastore's texts and a text index of them. It needs no stored keys."""

    def __init__(self, folder: Path, model: Model, domain: Domain, batch_tokens: int) -> None:
        super().__init__(folder)
        self.device = model.engine.device
        self.cache = KeyCache(model, self.key, domain, batch_tokens)
        if has_text_index(folder):
            self.index = TextIndex(folder)
        else:
            with tempfile.TemporaryDirectory() as scratch:  # the open index outlives its files' names
                write_text_index(self.texts, Path(scratch))
                self.index = TextIndex(Path(scratch))

    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        assert isinstance(retrieval, SubsetRetrieval)
        return _SubsetFinder(sources, functools.partial(self._subsets, retrieval.pairs))

    def stored_translations(self, model: Model, sources: Sequence[str]) -> list[str | None]:
        return [None if (pair := self.index.last_with(source)) is None else self.texts[pair][1] for source in sources]

    def seconds_saved_for(self, job: str) -> float:
        self.cache.job = job
        return self.cache.seconds_saved

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys >> _POSITION_BITS

    def _subsets(self, size: int, sources: Sequence[str]) -> list[_Subset]:
        chosen = [similar_pairs(source, size, self.index, self.texts) for source in sources]
        known = self.cache.of([pair for pairs in chosen for pair in pairs.values()])
        return [self._joined(pairs, known) for pairs in chosen]

    def _joined(self, pairs: dict[int, Pair], known: dict[Pair, PairKeys]) -> _Subset:
        parts = {number: known[pair] for number, pair in pairs.items()} or {0: self.cache.nothing}
        columns = (
            [part.keys for part in parts.values()],
            [part.values for part in parts.values()],
            [(number << _POSITION_BITS) + np.arange(len(part.values)) for number, part in parts.items()],
        )
        keys, values, ids = (torch.from_numpy(np.concatenate(column)).to(self.device) for column in columns)
        return _Subset(keys, -keys.square().sum(1), values, ids)


class _SubsetFinder:
    """A `Finder` that holds the subsets of only those sentences that asked last."""

    def __init__(self, sources: Sequence[str], load: Callable[[Sequence[str]], list[_Subset]]) -> None:
        self.sources, self.load = sources, load
        self.loaded: dict[int, _Subset] = {}

    def __call__(self, queries: Tensor, k: int, sentences_of: Callable[[Tensor], np.ndarray]) -> Neighbours:
        sentences, owners, counts = np.unique(sentences_of(queries), return_inverse=True, return_counts=True)
        if not self.loaded.keys() >= set(sentences):
            self.loaded = dict(zip(sentences, self.load([self.sources[each] for each in sentences]), strict=True))
        subsets, device = [self.loaded[sentence] for sentence in sentences], queries.device
        sizes = np.array([len(subset.keys) for subset in subsets])

        # -|q - p|² = 2 q·p - |p|² - |q|², and the last term does not affect the order.
        order = np.argsort(owners, kind="stable")
        grouped = queries[torch.from_numpy(order).to(device)]
        scores = queries.new_full((len(queries), max(k, sizes.max())), -torch.inf)
        for subset, own, row in zip(
            subsets, grouped.split(counts.tolist()), scores.split(counts.tolist()), strict=True
        ):
            row[:, : len(subset.keys)] = torch.addmm(subset.offsets, own, subset.keys.T, alpha=2)
        best, places = (part[torch.from_numpy(order.argsort()).to(device)] for part in top_k(scores, k))

        # Missing neighbours point past the last key, at the padding.
        places += torch.from_numpy((np.cumsum(sizes) - sizes)[owners, None]).to(device)
        places.masked_fill_(best == -torch.inf, int(sizes.sum()))
        values = F.pad(torch.cat([subset.values for subset in subsets]), (0, 1))
        ids = F.pad(torch.cat([subset.ids for subset in subsets]), (0, 1), value=-1)
        return Neighbours(queries.square().sum(1, keepdim=True) - best, values[places], ids[places])
