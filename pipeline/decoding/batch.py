"""What a search decodes from: a batch of sentences, and at each step their live hypotheses."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.retrieval import Retrieval
from pipeline.datastore.retriever import StoredLikelihoods
from pipeline.datastore.store import BatchFinder, Neighbours, Retrieve, Store
from pipeline.decoding.constraints import Constraint, CopyingDecoder
from pipeline.hardware.devices import upload, upload_together
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.settings.inputs import KeyLayer

PERTURBING, SAMPLING, LINEAGE, DRAWING = range(4)
_MIXERS = (0x2545F4914F6CDD1D, 0x5851F42D4C957F2D)  # large and odd
_WORTH_THREADS = 1 << 15  # numbers


@dataclass(frozen=True)
class Batch:
    """The model, with the neighbours and constraints of a few sentences. `Batch(model)` is the model alone."""

    model: Model
    store: Store | None = None
    find: BatchFinder | None = None
    coverages: np.ndarray | None = None
    """Under subset retrieval, the share of each source's terms that its pairs have."""
    likelihoods: StoredLikelihoods | None = None
    constraints: Sequence[Constraint] = ()
    """The constraint of each source, if any has one."""
    texts: Sequence[str] = ()
    prompts: Sequence[Sequence[Tokens]] = ()
    """With examples, for each draw of them, what the model reads in each source's place. `start` takes the first."""

    @classmethod
    def of(
        cls,
        model: Model,
        store: Store | None,
        retrieval: Retrieval,
        texts: Sequence[str],
        constraints: Sequence[Constraint] = (),
    ) -> Self:
        """Ready to decode these sources, as often as a method needs."""
        if store is None:
            return cls(model, constraints=constraints, texts=texts)
        find, coverages = retrieval.finder(store, texts), retrieval.coverages(store, texts)
        return cls(model, store, find, coverages, StoredLikelihoods(store), constraints, texts)

    @property
    def key(self) -> KeyLayer:
        """The decoder state that serves as a query."""
        return self.store.key if self.store else "ffn_input"

    def read_for(self, sources: Sequence[Tokens]) -> Sequence[Tokens]:
        """What the model reads for the batch's sources."""
        return self.prompts[0] if self.prompts else sources

    def start(self, sources: Sequence[Tokens]) -> tuple[DecoderState, StepOutput]:
        """The decoder's state, and the prediction of each sentence's first token."""
        state, output = self.model.start(self.read_for(sources), self.key, self.texts)
        if not any(map(any, self.constraints)):
            return state, output
        copying = CopyingDecoder(state, self.model, self.constraints)
        return copying, copying.constrain(output)

    def retrieve_near(self, known: Tensor, sentences: np.ndarray, of_slots: np.ndarray | None = None) -> Retrieve:
        """What a perturbation retrieves with when it is given the `known` queries, which belong to these sentences."""
        assert self.find and self.store, "a kNN method needs a datastore"
        return _StepRetrieve(self.store, self.find, known, sentences, of_slots)


@dataclass
class _StepRetrieve:
    """It may be asked with the known queries, or with one for each slot. Any other belongs with the nearest known."""

    store: Store
    find: BatchFinder
    known: Tensor
    sentences: np.ndarray
    of_slots: np.ndarray | None
    _widest: Neighbours | None = None

    def __call__(self, queries: Tensor, k: int) -> Neighbours:
        if queries is not self.known:
            return self.find(queries, k, self._sentences_of)
        if self._widest is None or self._widest.ids.shape[1] < k:
            self._widest = self.find(queries, k, self._sentences_of)
        return Neighbours(*(field[:, :k].clone() for field in self._widest))

    def pairs_of(self, neighbours: Neighbours) -> Tensor:
        return upload(neighbours.ids.device, self.store.pair_of_key(neighbours.ids.cpu().numpy()))

    def _sentences_of(self, queries: Tensor) -> np.ndarray:
        if queries is self.known:
            return self.sentences
        if self.of_slots is not None and len(queries) == len(self.of_slots):
            return self.of_slots
        return self.sentences[ExactLookup(self.known).nearest(queries, 1)[1][:, 0].cpu().numpy()]


def random_streams(seed: int, purpose: int, sources: Sequence[Tokens]) -> list[np.random.Generator]:
    """A stream per sentence, seeded by its tokens, so that batching and sharding cannot matter."""
    return [np.random.default_rng([seed, purpose, *source]) for source in sources]


def first_lineages(seed: int, sources: Sequence[Tokens], size: int) -> np.ndarray:
    """[sentences, N]"""
    return np.stack([stream.integers(1 << 62, size=size) for stream in random_streams(seed, LINEAGE, sources)])


class Slots:
    """A sentence has N slots. Each live one holds a hypothesis and points to its prefix's decoder row."""

    def __init__(
        self,
        live: np.ndarray,
        row_of_slot: np.ndarray,
        streams: Sequence[np.random.Generator],
        device: torch.device,
        sentences: np.ndarray | None = None,
        lineages: np.ndarray | None = None,
        previous: np.ndarray | None = None,
        at_limit: np.ndarray | None = None,
    ) -> None:
        self._lineages = lineages  # [sentences, N]: a random number that a hypothesis inherits
        self.live = live  # [sentences, N]
        self.sentences = np.nonzero(live)[0] if sentences is None else sentences.repeat(live.sum(1))  # [live slots]
        self._rows = row_of_slot[live]
        ending = self._rows[:0] if at_limit is None else row_of_slot[live & at_limit[:, None]]
        # The row of each live slot, and the rows of the sentences that have reached their length limit.
        self.rows, self.rows_at_limit = upload_together(device, self._rows, ending)
        self.streams = streams
        self.previous = None if previous is None else previous[live]  # [live slots]: their last tokens, if any

    def sentence_of_row(self, rows: int) -> np.ndarray:
        """[rows]. One that no slot points to counts as the first live sentence's."""
        sentences = np.full(rows, self.sentences[0])
        sentences[self._rows] = self.sentences
        return sentences

    def uniform(self, count: int) -> Tensor:
        """[live slots, count]"""
        return self._draw(np.random.Generator.random, count)

    def normal(self, count: int) -> Tensor:
        """[live slots, count]"""
        return self._draw(np.random.Generator.standard_normal, count)

    def lasting_uniform(self, items: Tensor) -> Tensor:
        """For integers, [live slots, any], numbers in [0, 1) that stay the same as a hypothesis grows."""
        assert self._lineages is not None
        mixed = items + upload(items.device, self._lineages[self.live])[:, None]
        for factor in _MIXERS:  # the products wrap around
            mixed = (mixed ^ (mixed >> 31)) * factor
        return ((mixed >> 40) & 0xFFFFFF) / (1 << 24)

    def _draw(self, distribution: Callable[..., np.ndarray], count: int) -> Tensor:
        draws = np.empty((len(self.rows), count), dtype=np.float32)
        bounds = np.cumsum([0, *self.live.sum(1)])

        def fill(sentences: np.ndarray) -> None:
            for sentence in sentences:
                # Dead slots draw too, which fixes each slot's numbers whatever becomes of the others.
                block = distribution(self.streams[sentence], (self.live.shape[1], count), np.float32)
                draws[bounds[sentence] : bounds[sentence + 1]] = block[self.live[sentence]]

        # Beside a GPU the cores are idle, and each sentence has a stream of its own that releases the GIL.
        threads = torch.get_num_threads() if self.rows.is_cuda and draws.size >= _WORTH_THREADS else 1
        first, *others = np.array_split(np.arange(len(self.live)), threads)
        pending = [_pool().submit(fill, sentences) for sentences in others]
        fill(first)
        for task in pending:
            task.result()
        return upload(self.rows.device, draws)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor()
