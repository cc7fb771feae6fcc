"""What a search decodes from while it works on one batch of sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from torch import Tensor

from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.likelihoods import StoredLikelihoods
from pipeline.datastore.neighbours import Neighbours, Retrieve
from pipeline.datastore.retrieval import Retrieval
from pipeline.datastore.store import BatchFinder, Store
from pipeline.decoding.constraints.copying import Constraint, CopyingDecoder
from pipeline.hardware.uploads import upload
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.settings.inputs import KeyLayer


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
