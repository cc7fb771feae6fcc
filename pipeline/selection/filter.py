"""Dropping candidates that are unlikely, or that lose the source's numbers and placeholders."""

import unicodedata
from collections.abc import Sequence

from pipeline.nbest import Candidate
from pipeline.settings.base import Magnitude, Section, setting
from pipeline.text.literals import PLACEHOLDER
from pipeline.text.numbers import lost_numbers


class Filter(Section):
    """Drops candidates that the unperturbed model finds implausible."""

    enabled: bool = setting(False, "Drop implausible candidates.")
    margin: Magnitude = setting(1.0, "Drop those whose unperturbed score is further than this below the best.")
    literals: bool = setting(True, "Also drop those that lose the source's numbers or placeholders.")

    def keep(self, source: str, candidates: Sequence[Candidate], scores: Sequence[float]) -> list[Candidate]:
        """`scores` are the unperturbed ones. The order stays, and the list never ends up empty."""
        floor = max(scores) - self.margin
        likely = [each for each, score in zip(candidates, scores, strict=True) if score >= floor]
        # If every candidate loses something, those that lose least remain.
        lost = [self.literals and lost_literals(source, candidate.text) for candidate in likely]
        return [candidate for candidate, count in zip(likely, lost, strict=True) if count == min(lost)]


def lost_literals(source: str, translation: str) -> int:
    """How many of the source's numbers and placeholders the translation lacks."""
    source, translation = (unicodedata.normalize("NFKC", text) for text in (source, translation))
    unspaced = "".join(translation.split())  # detokenisers leave spaces inside placeholders
    placeholders = sum("".join(each.split()) not in unspaced for each in set(PLACEHOLDER.findall(source)))
    return placeholders + len(lost_numbers(PLACEHOLDER.sub(" ", source), translation))
