"""What a search decodes from: a model and its datastore."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from pipeline.datastore.exact import ExactLookup
from pipeline.datastore.neighbours import Retrieve
from pipeline.datastore.store import Finder, Store
from pipeline.decoding.copying import CopyingDecoder
from pipeline.decoding.literals import Literal
from pipeline.decoding.method import Method
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.settings.inputs import KeyLayer


@dataclass(frozen=True)
class KnnModel:
    """A model and, unless it is the baseline, its datastore."""

    model: Model
    store: Store | None = None
    find: Finder | None = None
    """The batch's way to its neighbours."""
    literals: Sequence[Sequence[Literal]] = ()
    """Those of each source in the batch, if they must be copied."""

    @property
    def key(self) -> KeyLayer:
        """The decoder state that serves as a query."""
        return self.store.key if self.store else "ffn_input"

    def for_batch(self, method: Method, texts: Sequence[str], literals: Sequence[Sequence[Literal]] = ()) -> "KnnModel":
        """Ready to decode these sources, as often as the method needs."""
        return replace(self, find=self.store.finder(texts, method.retrieval) if self.store else None, literals=literals)

    def start(self, sources: Sequence[Tokens]) -> tuple[DecoderState, StepOutput]:
        """The decoder's state, and the prediction of each sentence's first token."""
        state, output = self.model.start(sources, self.key)
        if not any(self.literals):
            return state, output
        copying = CopyingDecoder(state, self.model, self.literals)
        return copying, copying.constrain(output)

    def retrieve_near(self, known: Tensor, sentences: np.ndarray, of_slots: np.ndarray | None = None) -> Retrieve:
        """Retrieval for a perturbation that is given the `known` queries, which belong to these sentences.

        It may ask with those, or with a query for each slot. Any other belongs with the known one nearest to it.
        """
        find = self.find
        assert find, "a kNN method needs a datastore"

        def sentences_of(queries: Tensor) -> np.ndarray:
            if queries is known:
                return sentences
            if of_slots is not None and len(queries) == len(of_slots):
                return of_slots
            return sentences[ExactLookup(known).nearest(queries, 1)[1][:, 0].cpu().numpy()]

        return lambda queries, k: find(queries, k, sentences_of)
