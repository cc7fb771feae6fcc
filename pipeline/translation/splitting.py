"""Splitting a line into sentences and joining their lists, as models drop sentences from a line that has several."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

from pipeline.corpus.records import Languages
from pipeline.decoding.constraints.literals import literal_spans
from pipeline.languages import is_unspaced
from pipeline.nbest import Candidate, NBestList

_END = re.compile(r"""(?:[.!?…]+(?:["'”“’»«)\]]|</\w+>)*\s+|[。！？]+[」』）”]*\s*)(?=\S)""")
_OPENING = re.compile(r"""(?:["'„“‚»«(\[¿¡]|<\w[^<>]*>)*(.?)""")
_LONGEST_WORD = 40  # characters


@functools.cache
def _abbreviations(language: str) -> frozenset[str]:
    """Moses's list, which for German has the ordinal numbers too."""
    from sacremoses import MosesTokenizer

    return frozenset(prefix.split()[0] for prefix in MosesTokenizer(language).NONBREAKING_PREFIXES)


def split_sentences(text: str, language: str) -> list[str]:
    """If in doubt, it does not split."""
    ends, cuts = list(_END.finditer(text)), [0]
    inside = {place for start, stop in (literal_spans(text) if ends else ()) for place in range(start + 1, stop)}
    for end in ends:
        word = re.split(r"""[\s("„»]""", text[max(cuts[-1], end.start() - _LONGEST_WORD) : end.start()])[-1]
        first = _OPENING.match(text, end.end())[1]  # type: ignore[index]
        is_short_form = len(word) < 2 or re.fullmatch(r"(\w{1,2}\.)+\w{1,2}", word) or word in _abbreviations(language)
        starts_anew = first in "$%{" or (first.isalpha() and not first.islower())
        is_end = is_unspaced(end[0][0]) or (starts_anew and not (end[0][0] == "." and is_short_form))
        if is_end and end.end() not in inside:
            cuts.append(end.end())
    return [text[start:stop].strip() for start, stop in zip(cuts, [*cuts[1:], len(text)], strict=True)]


class Line(NamedTuple):
    """A line, of whose translation a person may have typed the start."""

    sentences: list[str]
    """Those that are still to translate."""
    done: str
    """The typed translation of those before them."""
    prefix: str
    """The typed start of the first one's."""


def split_line(text: str, typed: str, languages: Languages) -> Line:
    """The typed sentences are taken to translate the line's first ones, in order."""
    sentences, done = split_sentences(text, languages[0]), 0
    # A capital shows whether the last sentence has ended.
    begun = split_sentences(typed + "A" * typed[-1:].isspace(), languages[1])[: len(sentences)]
    for sentence in begun[:-1]:
        done = typed.index(sentence, done) + len(sentence)
    prefix = typed[done:].lstrip() if done else typed
    return Line(sentences[len(begun) - 1 :], typed[: len(typed) - len(prefix)], prefix)


def join_lists(source: str, parts: Sequence[NBestList]) -> NBestList:
    """Rank n is every sentence's n-th candidate, so each rank differs throughout. Shorter lists repeat."""
    if len(parts) == 1:
        return NBestList(source, parts[0].candidates)
    candidates = []
    for rank in range(max(len(part.candidates) for part in parts)):
        own = [part.candidates[rank % len(part.candidates)] for part in parts]
        text = "".join(each.text + " " * (not is_unspaced(each.text[-1])) for each in own if each.text).rstrip()
        score = sum((each.score or 0) * len(each.token_ids) for each in own) / sum(len(each.token_ids) for each in own)
        tokens = (*(token for each in own for token in each.token_ids[:-1]), own[-1].token_ids[-1])
        candidates.append(Candidate(text, score, tokens))
    return NBestList(source, candidates)
