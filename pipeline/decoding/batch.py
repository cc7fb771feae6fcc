"""What a search decodes from: a model and its datastore."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from pipeline.datastore.indexes.exact import ExactLookup
from pipeline.datastore.likelihoods import StoredLikelihoods
from pipeline.datastore.neighbours import Neighbours
from pipeline.datastore.store import Finder, Store
from pipeline.decoding.constraints.copying import Constraint, CopyingDecoder
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.models.transformer import Transformer
from pipeline.settings.inputs import KeyLayer
from pipeline.translation.method import COMPONENTS, Method

# For each thread of a CPU. With more than these, a step's logits leave the cache, and a batch is larger but no quicker.
_CPU_LOGITS, _LEAST_CPU_ROWS = 3_600_000, 96
_VOTERS = 32  # the neighbours that are asked what an unknown token stands for


@dataclass(frozen=True)
class KnnModel:
    """A model and, unless it is the baseline, its datastore."""

    model: Model
    store: Store | None = None
    find: Finder | None = None
    """The batch's way to its neighbours."""
    constraints: Sequence[Constraint] = ()
    """The constraint of each source in the batch, if any has one."""
    coverages: np.ndarray | None = None
    """Under subset retrieval, the share of each source's terms that its pairs have."""
    likelihoods: StoredLikelihoods | None = None

    @property
    def key(self) -> KeyLayer:
        """The decoder state that serves as a query."""
        return self.store.key if self.store else "ffn_input"

    def runs_in_lanes(self, method: Method) -> bool:
        """Whether two batches can be decoded at once: on a CPU, and only by code that is known to be thread-safe."""
        engine, is_ours = self.model.engine, all(getattr(method, key).is_ours for key in COMPONENTS)
        is_native = isinstance(engine, Transformer) and engine.device.type == "cpu"
        return is_native and is_ours and (self.store is None or self.store.allows_threads)

    def batch_size(self, method: Method, most: int) -> int:
        """How many sentences to decode at once. A selecting method has a larger pool in the same memory."""
        engine, size = self.model.engine, most // method.select.pool if method.select.enabled else most
        if engine.device.type == "cpu":
            rows = max(_LEAST_CPU_ROWS, _CPU_LOGITS // engine.vocabulary_size)
            size = min(size, torch.get_num_threads() * max(1, rows // method.search.beam))
        return max(1, size)

    def for_batch(self, method: Method, texts: Sequence[str], constraints: Sequence[Constraint] = ()) -> "KnnModel":
        """A copy that is ready to decode these sources, as often as the method needs."""
        if self.store is None:
            return replace(self, constraints=constraints)
        find, coverages = method.retrieval.finder(self.store, texts), method.retrieval.coverages(self.store, texts)
        return replace(
            self, find=find, constraints=constraints, coverages=coverages, likelihoods=StoredLikelihoods(self.store)
        )

    def start(self, sources: Sequence[Tokens]) -> tuple[DecoderState, StepOutput]:
        """The decoder's state, and the prediction of each sentence's first token."""
        state, output = self.model.start(sources, self.key)
        if not any(map(any, self.constraints)):
            return state, output
        copying = CopyingDecoder(state, self.model, self.constraints)
        return copying, copying.constrain(output)

    def stored_with_unknown(self, sentence: int, source: Tokens, targets: Sequence[Tokens]) -> list[list[str]]:
        """For each target, the stored translations that vote for its unknown tokens, nearest first."""
        unknown = self.model.target.unknown
        # A key depends only on what precedes it, and the candidates of a pool share most of that.
        starts = [[tuple(own[: place + 1]) for place, token in enumerate(own) if token == unknown] for own in targets]
        found: dict[tuple[int, ...], list[str]] = {start: [] for own in starts for start in own}
        if self.store and found:
            last_places = np.cumsum(list(map(len, found))) - 1
            queries = self.model.keys([source] * len(found), list(found), self.key)[last_places.tolist()]
            nearest = self.retrieve_near(queries, np.full(len(found), sentence))(queries, _VOTERS)
            voters = ((nearest.tokens == unknown) & nearest.found).cpu().numpy()
            for start, ids, votes in zip(found, nearest.ids.cpu().numpy(), voters, strict=True):
                found[start] = [self.store.pair(pair)[1] for pair in self.store.pair_of_key(ids[votes]).tolist()]
        return [[text for start in own for text in found[start]] for own in starts]

    def retrieve_near(self, known: Tensor, sentences: np.ndarray, of_slots: np.ndarray | None = None) -> "Retriever":
        """Retrieval for a perturbation that is given the `known` queries, which belong to these sentences."""
        assert self.find and self.store, "a kNN method needs a datastore"
        return Retriever(self.store, self.find, known, sentences, of_slots)


@dataclass
class Retriever:
    """A `Retrieve` for one step. It may be asked with the known queries, or with a query for each slot.

    Any other query belongs with the known one nearest to it.
    """

    store: Store
    find: Finder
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
        """The number of the training pair that each comes from."""
        return torch.from_numpy(self.store.pair_of_key(neighbours.ids.cpu().numpy())).to(neighbours.ids.device)

    def _sentences_of(self, queries: Tensor) -> np.ndarray:
        if queries is self.known:
            return self.sentences
        if self.of_slots is not None and len(queries) == len(self.of_slots):
            return self.of_slots
        return self.sentences[ExactLookup(self.known).nearest(queries, 1)[1][:, 0].cpu().numpy()]
