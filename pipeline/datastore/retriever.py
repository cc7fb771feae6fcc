"""The retriever: it finds the neighbours of a batch's queries, among the keys that each sentence may use."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from pipeline.corpus.texts import Pair
from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.keys import KeyCache
from pipeline.datastore.retrieval import Retrieval
from pipeline.datastore.store import POSITION_BITS, Neighbours, Store
from pipeline.hardware.compiled import top_k
from pipeline.hardware.devices import upload, upload_together
from pipeline.models.spellings import target_spellings

# An approximate index is a large one, so the work that is done beside it is bounded.
_MOST_NEIGHBOURS, _MOST_ADDED_PAIRS = 2048, 128


class Retrieve:
    """The retriever of a batch of sentences. A perturbation calls it to get neighbours.

    Under subset retrieval, a sentence searches the keys of its similar pairs. Under full retrieval it searches the
    index, without the pairs that are removed or hidden from it, and the keys of the pairs that were added since.
    """

    # Of one step, as `at` sets them.
    _queries: Tensor
    _sentences: np.ndarray
    _widest: Neighbours | None
    slot_sentences: np.ndarray | None = None
    """The sentence of each hypothesis of the search that is asking. Several searches may share a step."""

    def __init__(self, store: Store, retrieval: Retrieval, sources: Sequence[str]) -> None:
        self._store, self._retrieval, self._sources = store, retrieval, sources
        self._hidden = [store.hidden(source) for source in sources] if retrieval.needs_keys else []
        self._hides = any(self._hidden)
        self._takes_all_added = store.is_exact or len(store.added) <= _MOST_ADDED_PAIRS
        self._loaded = _LoadedKeys()

    def at(self, queries: Tensor, sentences: np.ndarray) -> Self:
        """The retriever for one step, whose unperturbed `queries` belong to these `sentences` of the batch."""
        step = copy.copy(self)
        step._queries, step._sentences, step._widest = queries, sentences, None
        return step

    def __call__(self, queries: Tensor, k: int, /) -> Neighbours:
        """The k nearest keys of each of [queries, width]."""
        if queries is not self._queries:
            return self._search(queries, k)
        if self._widest is None or self._widest.ids.shape[1] < k:  # which serves all that ask at this step
            self._widest = self._search(queries, k)
        return Neighbours(*(field[:, :k].clone() for field in self._widest))

    def pairs_of(self, neighbours: Neighbours) -> Tensor:
        """The number of the training pair that each neighbour comes from."""
        return upload(neighbours.ids.device, self._store.pair_of_key(neighbours.ids.cpu().numpy()))

    def _search(self, queries: Tensor, k: int) -> Neighbours:
        store = self._store
        if not self._retrieval.needs_keys:
            return self._among_pairs(queries, k, self._sentences_of(queries), self._subset)
        # Where all sentences may use the same keys, their queries count as the first one's.
        differ = self._hides or not self._takes_all_added
        sentences = self._sentences_of(queries) if differ else np.zeros(len(queries), int)
        if self._hides or len(store.removed):
            found = self._visible(queries, k, sentences, k + k // 2 + 1)
        else:
            found = store.retrieve(queries, k)
        if not store.added:
            return found
        added = self._among_pairs(queries, k, sentences, self._added)
        return _nearest(Neighbours(*(torch.cat(fields, 1) for fields in zip(found, added, strict=True))), k)

    def _sentences_of(self, queries: Tensor) -> np.ndarray:
        """They are the step's queries, or one for each slot. Any other belongs with the nearest of the step's."""
        if queries is self._queries:
            return self._sentences
        if self.slot_sentences is not None and len(queries) == len(self.slot_sentences):
            return self.slot_sentences
        return self._sentences[ExactLookup(self._queries).nearest(queries, 1)[1][:, 0].cpu().numpy()]

    def _visible(self, queries: Tensor, k: int, sentences: np.ndarray, count: int) -> Neighbours:
        """The k nearest of the index's `count` that each sentence may use. A query with too few searches again."""
        store = self._store
        found = store.retrieve(queries, count)
        ids = found.ids.cpu().numpy()
        pairs = store.pair_of_key(ids.clip(min=0))  # [queries, count]
        is_hidden = np.isin(pairs, store.removed)
        for sentence in np.unique(sentences) if self._hides else ():
            rows = sentences == sentence
            is_hidden[rows] |= np.isin(pairs[rows], list(self._hidden[sentence]))
        is_hidden &= ids >= 0
        mask = upload(found.ids.device, is_hidden)
        found = Neighbours(found.distances.masked_fill(mask, torch.inf), found.tokens, found.ids.masked_fill(mask, -1))
        best = _nearest(found, k)
        short = np.flatnonzero((is_hidden.sum(1) > count - k) & (ids[:, -1] >= 0))
        if len(short) and (store.is_exact or 2 * count <= _MOST_NEIGHBOURS):
            again = upload(queries.device, short)
            for field, wider in zip(best, self._visible(queries[again], k, sentences[short], 2 * count), strict=True):
                field[again] = wider
        return best

    def _subset(self, sentence: int) -> dict[int, Pair]:
        return self._retrieval.subset(self._store, self._sources[sentence])

    def _added(self, sentence: int) -> dict[int, Pair]:
        if not self._takes_all_added:
            return self._store.similar(self._sources[sentence], _MOST_ADDED_PAIRS)
        hidden = self._hidden[sentence] if self._hides else ()
        return {number: self._store.pair(number) for number in self._store.added if number not in hidden}

    def _among_pairs(
        self, queries: Tensor, k: int, sentences: np.ndarray, pairs_for: Callable[[int], dict[int, Pair]]
    ) -> Neighbours:
        """The exact search over the keys of a few pairs for each sentence."""
        loaded, device = self._loaded, queries.device
        distinct, owners, counts = np.unique(sentences, return_inverse=True, return_counts=True)
        if not loaded.spans.keys() >= set(distinct):
            loaded.load({sentence: pairs_for(sentence) for sentence in distinct}, self._store.pair_keys, device)
        spans = [loaded.spans[sentence] for sentence in distinct]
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
                loaded.offsets[span], sentence_queries, loaded.keys[span].T, alpha=2
            )
        best, places = (part[as_given] for part in top_k(scores, k))

        places += first_keys
        places.masked_fill_(best == -torch.inf, -1)  # the padding
        return Neighbours(queries.square().sum(1, keepdim=True) - best, loaded.values[places], loaded.ids[places])


def _nearest(found: Neighbours, k: int) -> Neighbours:
    return found.columns(found.distances.argsort(dim=1, stable=True)[:, :k])


class _LoadedKeys:
    """The keys of some sentences' pairs on the device, end to end, and then an entry that stands for no neighbour."""

    def __init__(self) -> None:
        self.spans: dict[int, slice] = {}  # by sentence

    def load(self, chosen: dict[int, dict[int, Pair]], cache: KeyCache, device: torch.device) -> None:
        """Replace them by the keys of these sentences' pairs."""
        known = cache.of([pair for pairs in chosen.values() for pair in pairs.values()])
        sizes = (sum(len(known[pair].values) for pair in pairs.values()) for pairs in chosen.values())
        ends = np.cumsum([0, *sizes]).tolist()
        self.spans = dict(zip(chosen, map(slice, ends, ends[1:]), strict=True))
        parts = [(number, known[pair]) for pairs in chosen.values() for number, pair in pairs.items()]
        columns: tuple[list[Any], ...] = (
            [*(part.keys for _, part in parts), cache.nothing.keys],
            [*(part.values for _, part in parts), [0]],
            [*((number << POSITION_BITS) + np.arange(len(part.values)) for number, part in parts), [-1]],
        )
        self.keys, self.values, self.ids = (torch.from_numpy(np.concatenate(column)).to(device) for column in columns)
        self.offsets = -torch.linalg.vector_norm(self.keys, dim=1).square()


class StoredLikelihoods:
    """The model's log-probability of each neighbour's token in the pair that it comes from, for one batch.

    No datastore holds them: they come with a pair's keys, which are computed on demand.
    """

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
