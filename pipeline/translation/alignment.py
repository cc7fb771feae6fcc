"""Dividing a given translation among its source's sentences, in the forms that the model reads and writes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from pipeline.decoding.constraints.copying import Constraint
from pipeline.errors import InputError
from pipeline.models.model import Tokens
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate
from pipeline.translation.method import Method
from pipeline.translation.plan import Plan
from pipeline.translation.presenting import Presented, present
from pipeline.translation.system import System


class Aligned(NamedTuple):
    """A sentence, and the tokens of its translation."""

    sentence: Presented
    target: Tokens


class Aligner:
    """Aligns translations of one source."""

    def __init__(self, system: System, method: Method, source: str) -> None:
        self.system, self.method = system, method
        self.plan = Plan.of(source, method, system.languages)
        self.sentences = [present(system.model, method, sentence.segment.text) for sentence in self.plan.sentences]

    def align(self, candidate: Candidate) -> list[Aligned]:
        """By the search's own tokens if the candidate has them, or else by its text.

        A text with another number of sentences than the source is taken whole.
        """
        if self.sentences and len(candidate.decoded) == len(self.sentences):
            return list(map(Aligned, self.sentences, candidate.decoded))
        if not self.method.text_format and candidate.token_ids:
            return [Aligned(self._whole_source(), candidate.token_ids)]
        translation = Plan.of(candidate.text, self.method, (self.system.languages[1],) * 2)
        targets = [translation.document.expanded(sentence.segment.text) for sentence in translation.sentences]
        if not targets or len(targets) != len(self.sentences):
            return [self._by_text(self._whole_source(), candidate.text)]
        return list(map(self._by_text, self.sentences, targets))

    def _whole_source(self) -> Presented:
        if len(self.sentences) == 1:
            return self.sentences[0]
        return present(self.system.model, self.method, self.plan.text.strip())

    def _by_text(self, sentence: Presented, translation: str) -> Aligned:
        model, document = self.system.model, self.plan.document
        literals = tuple(replace(literal, text=document.expanded(literal.text)) for literal in sentence.literals)
        sentence = replace(sentence, literals=literals, constraint=Constraint())  # which the text need not meet
        target, is_cut = encode_within(model.target, sentence.as_shown(model, translation), model.max_target_tokens)
        if is_cut:
            raise InputError(
                f"a candidate is longer than the model's {model.max_target_tokens} positions, and cannot be divided "
                "like its source. Put each sentence of the input on a line of its own."
            )
        return Aligned(sentence, target)


def targets_by_sentence(parts: Iterable[Aligned]) -> dict[Presented, list[Tokens]]:
    """The targets of one sentence are decoded together, as they share its encoding and their first tokens."""
    targets: dict[Presented, list[Tokens]] = {}
    for sentence, target in parts:
        targets.setdefault(sentence, []).append(target)
    return targets
