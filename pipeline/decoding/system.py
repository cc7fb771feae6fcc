"""What a search decodes from: a model and its datastore."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.datastore.neighbours import Retrieve
from pipeline.decoding.copying import CopyingDecoder
from pipeline.decoding.literals import Literal
from pipeline.models.model import DecoderState, Model, StepOutput, Tokens
from pipeline.settings.inputs import KeyLayer


@dataclass(frozen=True)
class KnnModel:
    """A model and, unless it is the baseline, the way to retrieve from its datastore."""

    model: Model
    retrieve: Retrieve | None = None
    key: KeyLayer = "ffn_input"
    literals: Sequence[Sequence[Literal]] = ()
    """Those of each source in the batch, if they must be copied."""

    def start(self, sources: Sequence[Tokens]) -> tuple[DecoderState, StepOutput]:
        """The decoder's state, and the prediction of each sentence's first token."""
        state, output = self.model.start(sources, self.key)
        if not any(self.literals):
            return state, output
        copying = CopyingDecoder(state, self.model, self.literals)
        return copying, copying.constrain(output)
