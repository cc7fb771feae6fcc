"""Sentences and references as tokens. One that is too long for the model is refused, or cut with a warning."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from pipeline.corpus.readers import Sentences
from pipeline.errors import InputError
from pipeline.models.text import encode_within
from pipeline.settings.inputs import Domain
from pipeline.translation.method import Method
from pipeline.translation.plan import Plan

if TYPE_CHECKING:
    from pipeline.models.model import Model

log = logging.getLogger(__name__)


def encode_sources(
    model: Model, sentences: Sentences, domain: Domain, method: Method
) -> tuple[list[list[int]], str | None]:
    """Each source's token ids, and a warning if any is cut. New text must fit only as the model gets it."""

    def is_too_long(text: str) -> bool:
        from pipeline.translation.presenting import present  # which imports torch

        sentences = Plan.of(text, method, domain.languages).sentences
        return any(present(model, method, sentence.segment.text).is_cut for sentence in sentences)

    limit = model.engine.source_positions
    encoded = [encode_within(model.source, source, limit) for source in sentences.sources]
    records = zip(sentences.records, encoded, strict=True)
    cut = [record.line for record, (_, was_cut) in records if was_cut and is_too_long(record.source)]
    sources = [tokens for tokens, _ in encoded]
    return sources, _cut_warning(sentences, cut, "sentence", limit, domain)


def encode_references(model: Model, sentences: Sentences, domain: Domain, count: int) -> list[list[list[int]]]:
    """For each sentence, the token ids of its first `count` references."""
    limit = model.max_target_tokens
    encoded = [
        [encode_within(model.target, text, limit) for text in record.references[:count]] for record in sentences.records
    ]
    cut = [record.line for record, row in zip(sentences.records, encoded, strict=True) if any(was for _, was in row)]
    if warning := _cut_warning(sentences, cut, "reference", limit, domain):
        log.warning("%s", warning)
    return [[tokens for tokens, _ in row] for row in encoded]


def _cut_warning(sentences: Sentences, lines: list[int], kind: str, limit: int, domain: Domain) -> str | None:
    if lines and not domain.truncate:
        subject = " is" if kind == "sentence" else f": a {kind} is"
        raise InputError(
            f"{sentences.name}, line {lines[0]}{subject} longer than the model's {limit} positions. "
            "Split it, or set domain.truncate=true."
        )
    return f"{len(lines)} {kind}s are cut to {limit} tokens, the first at line {lines[0]}." if lines else None
