"""The candidates of a batch of sentences: decode a pool, restore its texts, and select the lists."""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.decoding.batch import Batch
from pipeline.decoding.forced import score_targets
from pipeline.decoding.loop import Hypothesis, decode, decode_together
from pipeline.decoding.perturbations import Perturbation
from pipeline.metrics.adequacy import is_copy
from pipeline.models.model import GAP, Model, Tokens
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate
from pipeline.text.numbers import lost_spans
from pipeline.translation.gaps import fill_gaps, stored_with_unknown
from pipeline.translation.method import Method
from pipeline.translation.presenting import Sentence, constrained
from pipeline.translation.stored import with_matches, without_other_sentences


def candidates(system: Batch, method: Method, sentences: Sequence[Sentence], language: str) -> list[list[Candidate]]:
    """Each sentence's list. `language` is the target's."""
    lists = _lists(system, method, sentences, language)
    # Numbers are first left to the model, which knows their separators. Only where it fails are they made literals.
    forced: list[set[tuple[int, int]]] = [set() for _ in sentences]
    while failed := [n for n, own in enumerate(lists) if not forced[n].issuperset(_lost(method, sentences[n], own[0]))]:
        for number in failed:
            forced[number].update(_lost(method, sentences[number], lists[number][0]))
        again = [constrained(system.model, method, sentences[number], forced[number]) for number in failed]
        for number, own in zip(failed, _lists(system, method, again, language), strict=True):
            lists[number] = own
    return lists


def with_own_tokens(model: Model, candidate: Candidate) -> Candidate:
    """The candidate with the tokens of its text, and not of any stand-ins, for rerankers and explanations."""
    return replace(candidate, token_ids=tuple(encode_within(model.target, candidate.text, model.max_target_tokens)[0]))


def _lists(system: Batch, method: Method, sentences: Sequence[Sentence], language: str) -> list[list[Candidate]]:
    texts, sources = [each.text for each in sentences], [each.tokens for each in sentences]
    system = Batch.of(system.model, system.store, method.retrieval, texts, [each.constraint for each in sentences])
    found = _pools(system, method, sources) if method.select.enabled else decode(system, method, sources)
    lists = [_restored(system, n, *own, language) for n, own in enumerate(zip(sentences, found, strict=True))]
    if method.select.enabled and not method.select.counts_repeats:
        lists = list(map(_without_repeats, lists))
    lists = [_keeping_numbers(method, *own) for own in zip(sentences, lists, strict=True)]
    if method.filter.enabled:
        lists = [without_other_sentences(system, method, *own) for own in zip(texts, lists, strict=True)]
        lists = list(map(_without_copies, texts, lists)) if method.keep_literals else lists
        if method.select.enabled:
            scores = [[candidate.score or 0.0 for candidate in own] for own in lists]
        else:
            scores = score_targets(
                system, method.unperturbed(), sources, [[each.token_ids for each in own] for own in lists]
            )
        lists = [method.filter.keep(*arguments) for arguments in zip(texts, lists, scores, strict=True)]
    if method.select.enabled:
        lists = [method.select.select(pool, method.search.beam, language) for pool in lists]
    lists = [
        [with_own_tokens(system.model, each) for each in own] if any(sentence.constraint) else own
        for own, sentence in zip(lists, sentences, strict=True)
    ]
    return with_matches(system, method, texts, sources, lists) if method.fuzzy_matches else lists


def _lost(method: Method, sentence: Sentence, candidate: Candidate) -> list[tuple[int, int]]:
    return lost_spans(sentence.text, candidate.text) if method.keep_literals else []


def _keeping_numbers(method: Method, sentence: Sentence, pool: list[Candidate]) -> list[Candidate]:
    """The candidates that lose fewest of the source's numbers, codes and currency signs."""
    losses = [len(_lost(method, sentence, candidate)) for candidate in pool]
    return [candidate for candidate, lost in zip(pool, losses, strict=True) if lost == min(losses)]


def _without_copies(source: str, pool: list[Candidate]) -> list[Candidate]:
    """The pool without the candidates that leave untranslated what its best one translates."""
    return [each for each in pool if not is_copy(source, each.text, pool[0].text)]


def _pools(system: Batch, method: Method, sources: Sequence[Tokens]) -> list[list[Hypothesis]]:
    """Plain kNN-MT's list, then the method's own enlarged one. All scores are unperturbed."""
    select, size = method.select, method.search.beam
    beam = size if select.beam is None else select.beam
    is_disturbed = method.search.adds_penalties or method.perturbation != Perturbation() or method.knn.uniquify
    plain = [(method.unperturbed().changed("search", beam=beam), False)] if beam else []
    enlarged = method.changed("search", beam=size * select.pool)
    found = decode_together(system, [(enlarged, is_disturbed), *plain], sources)
    return [[hypothesis for part in parts for hypothesis in part] for parts in zip(*reversed(found), strict=True)]


def _without_repeats(pool: Sequence[Candidate]) -> list[Candidate]:
    by_text: dict[str, Candidate] = {}
    return [each for each in pool if by_text.setdefault(each.text, each) is each]


def _restored(
    system: Batch, number: int, sentence: Sentence, hypotheses: Sequence[Hypothesis], language: str
) -> list[Candidate]:
    target = system.model.target
    texts = {tokens: target.decode(tokens) for tokens in dict.fromkeys(each.tokens for each in hypotheses)}
    with_gaps = [tokens for tokens, own in texts.items() if GAP in own]
    texts = {tokens: sentence.as_written(own) for tokens, own in texts.items()}
    if with_gaps:
        for tokens, stored in zip(
            with_gaps, stored_with_unknown(system, number, sentence.tokens, with_gaps), strict=True
        ):
            if GAP in texts[tokens]:  # and not only in a typed prefix, which is restored by now
                texts[tokens] = fill_gaps(texts[tokens], sentence.text, stored, target, language)
    return [Candidate(texts[tokens], score, tokens) for tokens, score in hypotheses]
