"""How many floating-point operations each step takes, roughly. A weight costs two for each token that it meets."""

import contextlib
import math
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pipeline.corpus.readers import Sentences
from pipeline.datastore.layout import Layout
from pipeline.errors import InputError
from pipeline.models.stored_tensors import StoredTensor, list_tensors
from pipeline.runs.workspace import Workspace
from pipeline.scoring.neural import Workload
from pipeline.translation.method import Method

USUAL_WIDTH = 1024
ASSUMED_SENTENCES, ASSUMED_TOKENS = 2000, 25
_BYTES_PER_TOKEN = 4
_KMEANS_PASSES = 3.25  # over the training sample, in all its rounds
_CODEWORDS = 256  # for each sub-vector of a compressed key
_VOCABULARY_TABLE = re.compile(r"embed|shared|wte|wpe|lm_head|output_projection")


class NetworkSize(NamedTuple):
    """The weights that a source token meets, those that a target token meets, and the output layer's."""

    encoder: int
    decoder: int
    output: int

    @classmethod
    def of(cls, tensors: dict[str, StoredTensor]) -> Self:
        """That of a stored model. A language model reads its source with its decoder."""
        encoder = decoder = output = 0
        for name, tensor in tensors.items():
            weights = math.prod(tensor.shape) if len(tensor.shape) == 2 else 0
            if _VOCABULARY_TABLE.search(name):
                output = max(output, weights)
            elif "encoder" in name.split("."):
                encoder += weights
            else:
                decoder += weights
        return cls(encoder or decoder, decoder, output)

    @classmethod
    def usual(cls, width: int) -> Self:
        """That of a Transformer with six layers a side, feed-forward blocks of four times its width, and 32k types."""
        return cls(6 * 12 * width**2, 6 * 16 * width**2, 32_000 * width)


@dataclass(frozen=True)
class Arithmetic:
    """The counts for one model, datastore and set of sentences."""

    network: NetworkSize
    layout: Layout | None
    probes: int
    source_tokens: np.ndarray
    target_tokens: np.ndarray
    models: int = 1
    """In the ensemble. All are counted as of the first one's size."""

    @classmethod
    def of(cls, workspace: Workspace, layout: Layout | None, sentences: Sentences | None) -> Self:
        """What is not here yet is taken to be of a usual size."""
        settings = workspace.settings
        network = NetworkSize.usual(settings.model.key_width or USUAL_WIDTH)
        with contextlib.suppress(InputError):
            network = NetworkSize.of(list_tensors(workspace.model_files.weights))
        sources = targets = np.full(ASSUMED_SENTENCES, float(ASSUMED_TOKENS))
        if sentences:
            sources, targets = _token_counts(sentences.sources), _token_counts(sentences.references[0])
        probes, models = getattr(settings.index, "probes", 0), 1 + len(settings.model.ensemble)
        return cls(network, layout, probes, sources, targets, models)

    def extracting(self) -> float:
        """The keys of the whole corpus, whose sources have about as many tokens as its targets."""
        return 2.0 * self.layout.keys * (self.network.encoder + self.network.decoder) if self.layout else 0.0

    def indexing(self) -> float:
        """Training and filling the index. Keys that were not kept are extracted again."""
        if not (layout := self.layout) or not layout.train_keys:
            return 0.0
        comparisons = (_KMEANS_PASSES * layout.train_keys + layout.keys) * layout.lists + layout.keys * _CODEWORDS
        return 2.0 * layout.width * comparisons + (0.0 if layout.keep_keys else self.extracting())

    def generating(self, method: Method) -> float:
        """A method's lists, if no two hypotheses share a prefix."""
        network, sources, targets = self.network, self.source_tokens.sum(), self.target_tokens.sum()
        hypotheses, selector = method.search.beam, method.select
        if selector.enabled:
            beams = selector.beam_for(hypotheses) * (1 + selector.model_beam)
            hypotheses = (hypotheses * selector.pool + beams) * method.pool_factor
        step = 2.0 * self.models * (network.decoder + network.output)
        encoding = 2.0 * self.models * network.encoder * sources
        prompts = method.search.beam if method.perturbation.draws_examples else 1
        reading = encoding * prompts * (1 + 2 * (method.examples or 0))
        operations = reading + hypotheses * targets * (step + self._retrieving() * method.knn.enabled)
        if method.knn.enabled and not method.retrieval.needs_keys:  # the keys of each sentence's similar pairs
            operations += getattr(method.retrieval, "pairs", 0) * (encoding + step * targets)
        return float(operations)

    def workload(self, candidates: int) -> Workload:
        """What a metric has to read."""
        return Workload(self.target_tokens, candidates)

    def _retrieving(self) -> float:
        """For one query."""
        if not (layout := self.layout):
            return 0.0
        if not layout.lists:
            return 2.0 * layout.keys * layout.width
        scanned = layout.keys * min(1.0, self.probes / layout.lists)
        return 2.0 * layout.width * (layout.lists + _CODEWORDS) + scanned * layout.code_bytes


def _token_counts(texts: list[str]) -> np.ndarray:
    return np.array([len(text.encode()) / _BYTES_PER_TOKEN + 1 for text in texts])


def human_operations(count: float) -> str:
    """Two digits and a unit, as in 4.2 TFLOP."""
    for prefix in ("", "k", "M", "G", "T", "P"):
        if count < 995:
            return f"{float(f'{count:.2g}'):g} {prefix}FLOP"
        count /= 1000
    return f"{float(f'{count:.2g}'):g} EFLOP"
