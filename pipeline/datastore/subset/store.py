"""Subset retrieval: each sentence searches only the keys of the training pairs that are most like it."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.retrieval import Retrieval, SubsetRetrieval
from pipeline.datastore.store import BuiltStore, Finder
from pipeline.datastore.subset.pair_keys import KeyCache
from pipeline.datastore.subset.similar import similar_pairs
from pipeline.datastore.subset.text_index import TextIndex, has_text_index, write_text_index
from pipeline.hardware.topk import top_k
from pipeline.models.model import Model

POSITION_BITS = 20  # a key's id is its pair's number, followed by its place in the target
_REMEMBERED = 1024  # sentences


class SubsetStore(BuiltStore):
    """Any datastore's texts and a text index of them. It needs no stored keys."""

    def __init__(self, folder: Path, cache: KeyCache) -> None:
        super().__init__(folder)
        self.cache = cache
        if has_text_index(folder):
            self.index = TextIndex.open(folder)
        else:
            with tempfile.TemporaryDirectory() as scratch:  # the open index outlives its files' names
                write_text_index(self.texts, Path(scratch))
                self.index = TextIndex.open(Path(scratch))
        self._similar = functools.lru_cache(_REMEMBERED)(
            functools.partial(similar_pairs, index=self.index, texts=self.texts)
        )

    def finder(self, sources: Sequence[str], retrieval: Retrieval) -> Finder:
        return SubsetFinder(sources, lambda source: self.similar(source, retrieval), self.cache)

    def similar(self, source: str, retrieval: Retrieval) -> dict[int, Pair]:
        assert isinstance(retrieval, SubsetRetrieval)
        return self._similar(source, retrieval.pairs)

    def stored_translations(self, model: Model, sources: Sequence[str]) -> list[list[str]]:
        return [[self.texts[pair][1] for pair in self.index.with_source(source)] for source in sources]

    def seconds_saved_for(self, job: str) -> float:
        self.cache.job = job
        return self.cache.seconds_saved

    def pair_of_key(self, keys: np.ndarray) -> np.ndarray:
        return keys >> POSITION_BITS


class SubsetFinder:
    """A `Finder` over the pairs that `choose` gives each sentence. It holds the keys of only those that asked last."""

    def __init__(self, sources: Sequence[str], choose: Callable[[str], dict[int, Pair]], cache: KeyCache) -> None:
        self.sources, self.choose, self.cache = sources, choose, cache
        self.spans: dict[int, slice] = {}

    def __call__(self, queries: Tensor, k: int, sentences_of: Callable[[Tensor], np.ndarray]) -> Neighbours:
        sentences, owners, counts = np.unique(sentences_of(queries), return_inverse=True, return_counts=True)
        if not self.spans.keys() >= set(sentences):
            self._load(sentences, queries.device)
        spans, device = [self.spans[sentence] for sentence in sentences], queries.device
        starts, stops = np.array([(span.start, span.stop) for span in spans]).T

        # -|q - p|² = 2 q·p - |p|² - |q|², and the last term does not affect the order.
        order = np.argsort(owners, kind="stable")
        grouped = queries[torch.from_numpy(order).to(device)]
        scores = queries.new_full((len(queries), max(k, (stops - starts).max())), -torch.inf)
        for span, own, rows in zip(spans, grouped.split(counts.tolist()), scores.split(counts.tolist()), strict=True):
            rows[:, : span.stop - span.start] = torch.addmm(self.offsets[span], own, self.keys[span].T, alpha=2)
        best, places = (part[torch.from_numpy(order.argsort()).to(device)] for part in top_k(scores, k))

        places += torch.from_numpy(starts[owners, None]).to(device)
        places.masked_fill_(best == -torch.inf, -1)  # the padding
        return Neighbours(queries.square().sum(1, keepdim=True) - best, self.values[places], self.ids[places])

    def _load(self, sentences: np.ndarray, device: torch.device) -> None:
        chosen = [self.choose(self.sources[sentence]) for sentence in sentences]
        known = self.cache.of([pair for pairs in chosen for pair in pairs.values()])
        ends = np.cumsum([0, *(sum(len(known[pair].values) for pair in pairs.values()) for pairs in chosen)]).tolist()
        self.spans = dict(zip(sentences, map(slice, ends, ends[1:]), strict=True))
        parts = [(number, known[pair]) for pairs in chosen for number, pair in pairs.items()]
        columns: tuple[list[Any], ...] = (
            [*(part.keys for _, part in parts), self.cache.nothing.keys],
            [*(part.values for _, part in parts), [0]],
            [*((number << POSITION_BITS) + np.arange(len(part.values)) for number, part in parts), [-1]],
        )
        self.keys, self.values, self.ids = (torch.from_numpy(np.concatenate(each)).to(device) for each in columns)
        self.offsets = -torch.linalg.vector_norm(self.keys, dim=1).square()
