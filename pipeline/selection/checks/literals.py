"""Placeholders, tags and addresses must come through once, inside the sentence."""

from collections.abc import Iterator, Sequence

from pipeline.nbest import Candidate
from pipeline.selection.checks.base import Check, Sentence
from pipeline.text.literals import PLACEHOLDER
from pipeline.text.sentences import ends_sentence


class LiteralCheck(Check):
    """Finds literals that a candidate loses, repeats, or puts behind a full stop, as in "It is saved. %s".

    Where the search was not made to copy any, as in a test set, it looks at placeholders alone.
    """

    name = "literals"

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        literals = sentence.literals or tuple(PLACEHOLDER.findall(sentence.text))
        return [list(_faults(sentence, literals, candidate.text)) for candidate in pool]


def _faults(sentence: Sentence, literals: Sequence[str], translation: str) -> Iterator[str]:
    for literal in dict.fromkeys(literals):
        did_so_in_source = _follows_full_stop(literal, sentence.text, sentence.source_lang)
        # Detokenisers leave spaces inside placeholders.
        if _unspaced(translation).count(_unspaced(literal)) < literals.count(literal):
            yield f'lacks "{literal}"'
        elif translation.count(literal) > max(sentence.text.count(literal), "\0".join(literals).count(literal)):
            yield f'repeats "{literal}"'
        elif _follows_full_stop(literal, translation, sentence.target_lang) and not did_so_in_source:
            yield f'has "{literal}" behind a full stop'


def _unspaced(text: str) -> str:
    return "".join(text.split())


def _follows_full_stop(literal: str, text: str, language: str) -> bool:
    return any(ends_sentence(before, language) for before in text.split(literal)[:-1])
