"""A check of your own: pknn --config-dir examples method=recommended +check=negation"""

import re
from collections.abc import Sequence

from pipeline import Candidate, Check, Sentence


class KeepNegation(Check):
    """A candidate says "not" if, and only if, its source does. The defaults are for German to English."""

    source_words: str = "nicht kein keine keinen nie"
    target_words: str = "not n't no never cannot unable"

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        is_negated = _has_one_of(self.source_words, sentence.text)
        problem = "loses the negation" if is_negated else "adds a negation"
        return [[problem] if _has_one_of(self.target_words, candidate.text) != is_negated else [] for candidate in pool]


def _has_one_of(words: str, text: str) -> bool:
    return not set(words.split()).isdisjoint(re.findall(r"n't|\w+?(?=n't|\b)", text.lower()))
