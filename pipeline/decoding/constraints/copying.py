"""Making a search copy a typed prefix, and then each literal of its source exactly once.

The constraint changes the model's output, so it holds under every search and perturbation. A literal that has begun
can only continue. While one is missing, the probability of ending, or of starting a placeholder that the source lacks,
goes to starting that literal instead.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from pipeline.decoding.constraints.literals import Literal
from pipeline.decoding.constraints.prefixes import Prefix
from pipeline.hardware.uploads import upload_together
from pipeline.models.model import DecoderState, Model, StepOutput


class _Progress(NamedTuple):
    missing: tuple[Literal, ...]
    begun: tuple[int, ...] = ()
    """The tokens so far of the literal that is being written."""

    def due(self) -> list[Literal]:
        """The missing literals that may come next."""
        first = next((literal for literal in self.missing if literal.keeps_order), None)
        return [literal for literal in self.missing if literal is first or not literal.keeps_order]

    def next_tokens(self) -> list[int]:
        count = len(self.begun)
        spellings = (spelling for literal in self.due() for spelling in literal.spellings)
        return [spelling[count] for spelling in spellings if spelling[:count] == self.begun and len(spelling) > count]

    def after(self, token: int) -> "_Progress":
        if token not in self.next_tokens():
            return self
        longer = _Progress(self.missing, (*self.begun, token))
        if longer.next_tokens():  # so of `$a` and `$a/$b`, the longer is written first
            return longer
        written = next(literal for literal in self.due() if longer.begun in literal.spellings)
        return _Progress(tuple(literal for literal in self.missing if literal is not written))


class _Typing(NamedTuple):
    prefix: Prefix
    then: _Progress
    begun: bool = True

    def next_tokens(self) -> list[int]:
        return self.prefix.next_tokens()

    def after(self, token: int) -> "_Typing | _Progress":
        return _starting(self.prefix.after(token), self.then)


def _starting(prefix: Prefix | None, then: _Progress) -> _Typing | _Progress:
    return _Typing(prefix, then) if prefix and prefix.next_tokens() else then


class Constraint(NamedTuple):
    """What a sentence's translations must hold."""

    literals: Sequence[Literal] = ()
    prefix: Prefix | None = None

    @property
    def start(self) -> str:
        """The text that every translation begins with."""
        return self.prefix.text if self.prefix else ""


class CopyingDecoder:
    """A `DecoderState` that applies each sentence's constraint to the output of another."""

    def __init__(self, state: DecoderState, model: Model, constraints: Sequence[Constraint]) -> None:
        self.state, self.eos = state, model.eos
        self.rows = [
            (sentence, _starting(constraint.prefix, _Progress(tuple(constraint.literals))))
            for sentence, constraint in enumerate(constraints)
        ]
        self.starts = [
            set().union(*(literal.reserved for literal in constraint.literals)) for constraint in constraints
        ]

    def step(self, parents: np.ndarray, tokens: np.ndarray) -> StepOutput:
        rows = (self.rows[parent] for parent in parents)
        self.rows = [
            (sentence, progress.after(token)) for (sentence, progress), token in zip(rows, tokens.tolist(), strict=True)
        ]
        return self.constrain(self.state.step(parents, tokens))

    def constrain(self, output: StepOutput) -> StepOutput:
        """The output with the constraint applied to each row."""
        logits, substitutes = output.logits, np.full(len(self.rows), -1)
        forced, allowed, banned = [], [], []  # rows, and (row, token) pairs
        for row, (sentence, progress) in enumerate(self.rows):
            expected = progress.next_tokens()
            if progress.begun:
                forced.append(row)
                allowed += [(row, token) for token in expected]
            else:
                banned += [(row, token) for token in self.starts[sentence] - set(expected)]
                if expected:
                    banned.append((row, self.eos))
                    substitutes[row] = expected[0]
        redirected = np.flatnonzero(substitutes >= 0)
        indices = (forced, allowed, banned, redirected, substitutes)
        sent = upload_together(logits.device, *(np.array(values, np.int64) for values in indices))
        forced_rows, allowed_pairs, banned_pairs, redirected_rows, substitute_of_row = sent
        if allowed:
            places = tuple(allowed_pairs.T)
            kept = logits[places]
            logits.index_fill_(0, forced_rows, -torch.inf)
            logits[places] = kept
        if banned:
            places, targets = tuple(banned_pairs.T), (redirected_rows, substitute_of_row[redirected_rows])
            freed = logits.new_zeros(len(logits), dtype=torch.float64).index_add_(
                0, places[0], logits[places].double().exp()
            )
            logits[targets] = torch.logaddexp(logits[targets], freed[redirected_rows].log().float())
            logits[places] = logits.new_full((len(banned),), -torch.inf)  # a plain number would be a blocking copy
        return output._replace(logits=logits, substitutes=substitute_of_row)
