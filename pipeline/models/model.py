"""What the rest of the pipeline asks of a translation model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from pipeline.settings.inputs import KeyLayer

Tokens = Sequence[int]


class Tokenizer(Protocol):
    """One language's way from text to token ids and back."""

    unknown: int

    def encode(self, text: str) -> list[int]:
        """Token ids, ending in end-of-sentence."""

    def decode(self, tokens: Tokens) -> str:
        """Detokenised text."""

    def pieces(self, tokens: Tokens) -> list[str]:
        """Each token as the vocabulary spells it."""


class StepOutput(NamedTuple):
    """What the decoder predicts for each row, and the state with which neighbours are retrieved."""

    logits: Tensor  # [rows, vocabulary]
    queries: Tensor  # [rows, key width]
    substitutes: Tensor | None = None
    """Under a constraint, [rows]: the token that gets the votes for tokens that are ruled out, or -1 to drop them."""


class DecoderState(Protocol):
    """The decoder's memory of some target prefixes, one row each. It starts with a row per sentence."""

    def step(self, parents: np.ndarray, tokens: np.ndarray) -> StepOutput:
        """Replace the rows: new row i is row `parents[i]` followed by `tokens[i]`."""


class Engine(Protocol):
    """An encoder-decoder network."""

    device: torch.device
    key_width: int
    vocabulary_size: int
    source_positions: int
    target_positions: int

    def start(self, sources: Sequence[Tokens], key: KeyLayer) -> DecoderState:
        """Encode the sources."""

    def keys(self, sources: Sequence[Tokens], decoder_inputs: Sequence[Tokens], key: KeyLayer) -> Tensor:
        """Under teacher forcing: [sentences, longest input, key width]."""


@dataclass(frozen=True)
class Model:
    """A network with its tokenisers and special tokens."""

    engine: Engine
    source: Tokenizer
    target: Tokenizer
    eos: int
    prefix: tuple[int, ...]
    """What the decoder reads before it predicts: a start symbol and perhaps a language token."""
    banned: tuple[int, ...]
    """Never generated: padding and language tokens."""

    @property
    def max_target_tokens(self) -> int:
        """End-of-sentence included."""
        return self.engine.target_positions - len(self.prefix) + 1

    def start(self, sources: Sequence[Tokens], key: KeyLayer) -> tuple[DecoderState, StepOutput]:
        """The state, and the prediction of each sentence's first token."""
        state = self.engine.start(sources, key)
        rows = np.arange(len(sources))
        outputs = [state.step(rows, np.full_like(rows, token)) for token in self.prefix]
        return state, outputs[-1]

    def keys(self, sources: Sequence[Tokens], targets: Sequence[Tokens], key: KeyLayer) -> Tensor:
        """The state that predicts each target token, sentence after sentence: [tokens, key width]."""
        inputs = [[*self.prefix, *target[:-1]] for target in targets]
        states = self.engine.keys(sources, inputs, key)[:, len(self.prefix) - 1 :]
        return states[length_mask(targets, states.device)]


def pad(sequences: Sequence[Tokens], value: int, device: torch.device) -> Tensor:
    """[sequences, longest], filled with `value` on the right."""
    padded = np.full((len(sequences), max(map(len, sequences))), value, dtype=np.int64)
    for row, sequence in zip(padded, sequences, strict=True):
        row[: len(sequence)] = sequence
    return torch.from_numpy(padded).to(device)


def length_mask(sequences: Sequence[Tokens], device: torch.device) -> Tensor:
    """True at real tokens: [sequences, longest]."""
    lengths = np.array([len(sequence) for sequence in sequences])
    return torch.from_numpy(np.arange(lengths.max()) < lengths[:, None]).to(device)
