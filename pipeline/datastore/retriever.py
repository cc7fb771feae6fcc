"""Searching the keys of a batch."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.keys import KeyCache
from pipeline.datastore.store import POSITION_BITS, Neighbours, Store
from pipeline.hardware.compiled import top_k
from pipeline.hardware.devices import upload_together
from pipeline.models.spellings import target_spellings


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


class StoredLikelihoods:
    """Looks them up for one batch. No datastore holds them: they come with a pair's keys, computed on demand."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._starts: dict[int, int] = {}  # of each known pair, in the arrays
        # The first entry stands for a pair that has no keys.
        self._log_probs, self._tokens = np.zeros(1, np.float32), np.array([-1])

    def log_probs(self, keys: np.ndarray) -> np.ndarray:
        """The log-probability for each of [keys], which are ids."""
        places = self._places(keys)
        return self._log_probs[places]

    def follows(self, keys: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Whether each key's token stands after this `previous` token in its pair. End-of-sentence is for the start."""
        places = self._places(keys)
        is_first = self.store.place_of_key(keys) == 0
        return np.where(is_first, self.store.pair_keys.model.eos, self._tokens[places - 1]) == previous

    def word_start_log_probs(self, keys: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """For each key whose token goes on with a word after this `previous` token, that one's. For the others, 0."""
        places = self._places(keys)
        spellings = target_spellings(self.store.pair_keys.model)
        # Before a pair's first token stands another's end-of-sentence, which no live hypothesis has.
        goes_on = (self._tokens[places - 1] == previous) & spellings.joins(previous, self._tokens[places])
        return np.where(goes_on, self._log_probs[places - 1], 0)

    def _places(self, keys: np.ndarray) -> np.ndarray:
        numbers, owners = np.unique(self.store.pair_of_key(keys), return_inverse=True)
        if new := {n: self.store.pair(n) for n in numbers.tolist() if n not in self._starts}:
            known, end = self.store.pair_keys.of(list(new.values())), len(self._log_probs)
            for number, pair in new.items():
                count = len(known[pair].log_probs)
                self._starts[number], end = end if count else 0, end + count
            self._log_probs = np.concatenate([self._log_probs, *(known[pair].log_probs for pair in new.values())])
            self._tokens = np.concatenate([self._tokens, *(known[pair].values for pair in new.values())])
        starts = np.array([self._starts[number] for number in numbers.tolist()], np.int64)[owners]
        return (starts + self.store.place_of_key(keys)) * (starts > 0)
