"""The exact search over the keys of a few pairs for each sentence."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.subset.pair_keys import KeyCache
from pipeline.hardware.topk import top_k
from pipeline.hardware.uploads import upload_together

POSITION_BITS = 20  # a key's id is its pair's number, followed by its place in the target


class SubsetFinder:
    """A `BatchFinder` over the pairs that `choose` gives each sentence. It holds keys for the latest sentences only."""

    def __init__(self, choose: Callable[[int], dict[int, Pair]], cache: KeyCache) -> None:
        self.choose, self.cache = choose, cache
        self.spans: dict[int, slice] = {}

    def __call__(self, queries: Tensor, k: int, sentences_of: Callable[[Tensor], np.ndarray]) -> Neighbours:
        sentences, owners, counts = np.unique(sentences_of(queries), return_inverse=True, return_counts=True)
        if not self.spans.keys() >= set(sentences):
            self._load(sentences, queries.device)
        spans, device = [self.spans[sentence] for sentence in sentences], queries.device
        starts, stops = np.array([(span.start, span.stop) for span in spans]).T

        # -|q - p|² = 2 q·p - |p|² - |q|², and the last term does not affect the order.
        order = np.argsort(owners, kind="stable")
        by_sentence, as_given, first_keys = upload_together(device, order, order.argsort(), starts[owners, None])
        grouped = queries[by_sentence]
        scores = queries.new_full((len(queries), max(k, (stops - starts).max())), -torch.inf)
        for span, sentence_queries, rows in zip(
            spans, grouped.split(counts.tolist()), scores.split(counts.tolist()), strict=True
        ):
            rows[:, : span.stop - span.start] = torch.addmm(
                self.offsets[span], sentence_queries, self.keys[span].T, alpha=2
            )
        best, places = (part[as_given] for part in top_k(scores, k))

        places += first_keys
        places.masked_fill_(best == -torch.inf, -1)  # the padding
        return Neighbours(queries.square().sum(1, keepdim=True) - best, self.values[places], self.ids[places])

    def _load(self, sentences: np.ndarray, device: torch.device) -> None:
        chosen = [self.choose(sentence) for sentence in sentences]
        known = self.cache.of([pair for pairs in chosen for pair in pairs.values()])
        ends = np.cumsum([0, *(sum(len(known[pair].values) for pair in pairs.values()) for pairs in chosen)]).tolist()
        self.spans = dict(zip(sentences, map(slice, ends, ends[1:]), strict=True))
        parts = [(number, known[pair]) for pairs in chosen for number, pair in pairs.items()]
        columns: tuple[list[Any], ...] = (
            [*(part.keys for _, part in parts), self.cache.nothing.keys],
            [*(part.values for _, part in parts), [0]],
            [*((number << POSITION_BITS) + np.arange(len(part.values)) for number, part in parts), [-1]],
        )
        self.keys, self.values, self.ids = (torch.from_numpy(np.concatenate(column)).to(device) for column in columns)
        self.offsets = -torch.linalg.vector_norm(self.keys, dim=1).square()
