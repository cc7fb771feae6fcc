"""The base class of checks, and what they know of the source."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from pipeline.nbest import Candidate
from pipeline.settings.base import setting
from pipeline.settings.components import Component


@dataclass(frozen=True)
class Sentence:
    """The source of a pool. Its inline tags are taken out, and one private-use character stands for a piece of code."""

    text: str
    source_lang: str
    target_lang: str
    literals: tuple[str, ...] = ()
    """What the search was made to copy, such as placeholders, once for each time."""
    similar_pairs: tuple[tuple[str, str], ...] = ()
    """Under subset retrieval, the stored sources and targets that voted."""


class Check(Component):
    """Names each candidate's problems. Those with the fewest, under all checks together, can make the list."""

    conf_group = "check"
    compares_scores: ClassVar[bool] = False
    """Whether it measures candidates against each other. It then sees only those that the other checks leave, and
    their scores are unperturbed ones."""
    enabled: bool = setting(True, "Run this check.")

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> Sequence[Sequence[str]]:
        """For each candidate, a short description of each problem. The pool's first is the likeliest."""
        raise NotImplementedError
