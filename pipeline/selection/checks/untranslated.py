"""A copy of the source is no translation."""

from collections.abc import Sequence

from pipeline.nbest import Candidate
from pipeline.scoring.adequacy import is_copy
from pipeline.selection.checks.base import Check, Sentence


class UntranslatedCheck(Check):
    """Finds candidates that leave untranslated what the likeliest one translates."""

    name = "untranslated"

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        are_copies = (is_copy(sentence.text, candidate.text, pool[0].text) for candidate in pool)
        return [["copies the source"] if copies else [] for copies in are_copies]
