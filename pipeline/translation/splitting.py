"""Splitting a text into sentences and joining their lists, as models drop sentences from a line that has several."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeline.languages import Languages, is_unspaced
from pipeline.nbest import Candidate, NBestList
from pipeline.text.markup.document import Block, Document
from pipeline.text.markup.formats import Format, parse_document
from pipeline.text.sentences import split_sentences


class Line(NamedTuple):
    """A line, of whose translation a person may have typed the start."""

    sentences: list[str]
    """The sentences that are still to translate."""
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


def blocks_of(text: str, format_: Format | None) -> Document:
    """The text taken apart. Without a format it is one block, as it is."""
    if format_:
        return parse_document(text, format_)
    (document := Document()).parts.append(Block(text.strip()))
    return document


def sentences_of(text: str, format_: Format | None, splits: bool | None, language: str) -> list[str]:
    """The pieces of a text that the model gets one by one."""
    blocks = blocks_of(text, format_).blocks
    return [sentence for block in blocks for sentence in split_sentences(block, language)] if splits else blocks


def _in_a_line(texts: Iterable[str]) -> str:
    return "".join(text + " " * (not is_unspaced(text[-1])) for text in texts if text).rstrip()


def join_lists(source: str, parts: Sequence[NBestList], join: Callable[[list[str]], str] = _in_a_line) -> NBestList:
    """Rank n is every part's n-th candidate, so each rank differs throughout. Shorter lists repeat."""
    if len(parts) == 1:
        own = parts[0].candidates
        return NBestList(source, own if join is _in_a_line else [replace(each, text=join([each.text])) for each in own])
    candidates = []
    for rank in range(max(len(part.candidates) for part in parts)):
        own = [part.candidates[rank % len(part.candidates)] for part in parts]
        text = join([each.text for each in own])
        score = sum((each.score or 0) * len(each.token_ids) for each in own) / sum(len(each.token_ids) for each in own)
        tokens = (*(token for each in own for token in each.token_ids[:-1]), own[-1].token_ids[-1])
        origins = {each.origin for each in own}
        if "fuzzy" in origins:
            stored = " ".join(each.stored_source or part.source for each, part in zip(own, parts, strict=True))
            candidates.append(Candidate(text, score, tokens, "fuzzy", stored))
        else:
            candidates.append(Candidate(text, score, tokens, "exact" if origins == {"exact"} else "generated"))
    return NBestList(source, candidates)
