"""From source tokens to N-best candidates, under any method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from pipeline.decoding.constraints.copying import Constraint
from pipeline.decoding.constraints.prefixes import read_prefix
from pipeline.decoding.loop import Hypothesis, decode, length_limit
from pipeline.decoding.method import Method
from pipeline.decoding.perturbations import Perturbation
from pipeline.decoding.system import KnnModel
from pipeline.hardware.batching import in_batches
from pipeline.hardware.lanes import in_lanes
from pipeline.languages import Languages
from pipeline.models.model import GAP, Model, Tokens
from pipeline.models.text import encode_within
from pipeline.nbest import Candidate, NBestList
from pipeline.translation.gaps import fill_gaps
from pipeline.translation.protect import as_written, protect
from pipeline.translation.scoring import unperturbed_scores
from pipeline.translation.splitting import Line, join_lists, split_line
from pipeline.translation.stored import matches_for, with_stored_first

_MATCH_MARGIN = 4.0  # a fuzzy match that scores further below rank 1 is about something else


class _Sentence(NamedTuple):
    text: str
    tokens: Tokens
    constraint: Constraint
    share: float  # of its line, for the progress bar


def _with_own_tokens(model: Model, candidate: Candidate) -> Candidate:
    """With the tokens of its literals in place of their stand-ins', for rerankers and explanations."""
    return replace(candidate, token_ids=tuple(encode_within(model.target, candidate.text, model.max_target_tokens)[0]))


def translate(
    system: KnnModel,
    method: Method,
    texts: Sequence[str],
    sources: Sequence[Tokens],
    languages: Languages,
    batch_size: int,
    advance: Callable[[int], object] = lambda sentences: None,
    prefixes: Sequence[str] | None = None,
) -> list[NBestList]:
    """A list per text, in order. `sources` are their tokens. An empty text keeps its place, with empty candidates."""
    prefixes, model = prefixes or [""] * len(texts), system.model
    lines = [
        split_line(text, prefix, languages) if method.split_sentences else Line([text], "", prefix)
        for text, prefix in zip(texts, prefixes, strict=True)
    ]
    sentences: list[_Sentence] = []
    for text, source, line in zip(texts, sources, lines, strict=True):
        for place, part in enumerate(line.sentences):
            shown, literals = protect(model, part) if method.keep_literals else (part, [])
            tokens = source if shown == text else encode_within(model.source, shown, model.engine.source_positions)[0]
            constraint = Constraint(literals)
            if line.prefix.strip() and not place:
                prefix, missing = read_prefix(model, line.prefix, literals, length_limit(model, method.search, tokens))
                constraint = Constraint(missing, prefix)
            sentences.append(_Sentence(part, tokens, constraint, 1 / len(line.sentences)))

    lists = _translate_sentences(system, method, sentences, languages[1], batch_size, advance)
    if method.puts_exact_first:
        lists = with_stored_first(system, method, lists, [each.constraint.start for each in sentences])
    parts = iter(lists)
    lists = [
        _after(model, line.done, join_lists(text, [next(parts) for _ in line.sentences]))
        for text, line in zip(texts, lines, strict=True)
    ]
    if method.puts_exact_first and [each.text for each in sentences] != list(texts):  # a whole line may be stored too
        return with_stored_first(system, method, lists, prefixes)
    return lists


def _after(model: Model, done: str, nbest: NBestList) -> NBestList:
    if not done:
        return nbest
    longer = (replace(candidate, text=done + candidate.text) for candidate in nbest.candidates)
    return NBestList(nbest.source, [_with_own_tokens(model, candidate) for candidate in longer])


def _translate_sentences(
    system: KnnModel,
    method: Method,
    sentences: Sequence[_Sentence],
    target_lang: str,
    batch_size: int,
    advance: Callable[[int], object],
) -> list[NBestList]:
    def translate_batch(numbers: Sequence[int]) -> dict[int, list[Candidate]]:
        texts, sources, constraints, shares = zip(*(sentences[number] for number in numbers), strict=True)
        ready = system.for_batch(method, texts, constraints)
        lists = _candidates(ready, method, texts, sources, target_lang)
        lists = [
            [_with_own_tokens(system.model, each) for each in own] if any(constraint) else own
            for own, constraint in zip(lists, constraints, strict=True)
        ]
        if method.fuzzy_matches:
            lists = _with_matches(ready, method, texts, sources, lists)
        advance(round(sum(shares)))
        return dict(zip(numbers, lists, strict=True))

    texts, sources = [sentence.text for sentence in sentences], [sentence.tokens for sentence in sentences]
    order = sorted((number for number, text in enumerate(texts) if text), key=lambda number: len(sources[number]))
    # A selecting method decodes a larger pool in the same memory.
    size = max(1, batch_size // method.select.pool) if method.select.enabled else batch_size
    found: dict[int, list[Candidate]] = {}
    for lists in (in_lanes if system.runs_in_lanes(method) else in_batches)(order, size, translate_batch):
        found |= lists
    repeats = 1 if method.select.enabled else method.search.beam
    return [
        NBestList(
            each.text, found.get(number) or [Candidate(each.constraint.start, 0.0, (system.model.eos,))] * repeats
        )
        for number, each in enumerate(sentences)
    ]


def _candidates(
    system: KnnModel, method: Method, texts: Sequence[str], sources: Sequence[Tokens], target_lang: str
) -> list[list[Candidate]]:
    found = _pools(system, method, sources) if method.select.enabled else decode(system, method, sources)
    lists = [
        _detokenised(system, n, *own, target_lang) for n, own in enumerate(zip(texts, sources, found, strict=True))
    ]
    if method.select.enabled and not method.select.counts_repeats:
        lists = list(map(_without_repeats, lists))
    if method.filter.enabled:
        if method.select.enabled:
            scores = [[candidate.score or 0.0 for candidate in candidates] for candidates in lists]
        else:
            scores = unperturbed_scores(system, method, sources, [[each.token_ids for each in own] for own in lists])
        lists = [method.filter.keep(*arguments) for arguments in zip(texts, lists, scores, strict=True)]
    if method.select.enabled:
        lists = [method.select.select(pool, method.search.beam, target_lang) for pool in lists]
    return lists


def _with_matches(
    system: KnnModel, method: Method, texts: Sequence[str], sources: Sequence[Tokens], lists: list[list[Candidate]]
) -> list[list[Candidate]]:
    starts = [constraint.start for constraint in system.constraints]
    matches = [matches_for(system, method, *own) for own in zip(texts, starts, lists, strict=True)]
    targets = [[each.token_ids for each in own] for own in matches]
    scores = unperturbed_scores(replace(system, constraints=()), method, sources, targets)
    ended = []
    for own, found, own_scores in zip(lists, matches, scores, strict=True):
        floor = (own[0].score or 0.0) - _MATCH_MARGIN
        kept = {each.text: replace(each, score=s) for each, s in zip(found, own_scores, strict=True) if s >= floor}
        others = [each for each in own if each.text not in kept]
        ended.append([*others[: method.search.beam - len(kept)], *kept.values()])
    return ended


def _pools(system: KnnModel, method: Method, sources: Sequence[Tokens]) -> list[list[Hypothesis]]:
    """Plain kNN-MT's list, then the method's own enlarged one. All scores are unperturbed."""
    select, size = method.select, method.search.beam
    beam = size if select.beam is None else select.beam
    plain = decode(system, method.unperturbed().changed("search", beam=beam), sources) if beam else [[]] * len(sources)
    is_disturbed = method.search.adds_penalties or method.perturbation != Perturbation() or method.knn.uniquify
    explored = decode(system, method.changed("search", beam=size * select.pool), sources, rescore=is_disturbed)
    return [[*best, *found] for best, found in zip(plain, explored, strict=True)]


def _without_repeats(pool: Sequence[Candidate]) -> list[Candidate]:
    by_text: dict[str, Candidate] = {}
    return [each for each in pool if by_text.setdefault(each.text, each) is each]


def _detokenised(
    system: KnnModel, number: int, text: str, source: Tokens, hypotheses: Sequence[Hypothesis], target_lang: str
) -> list[Candidate]:
    target = system.model.target
    texts = {tokens: target.decode(tokens) for tokens in dict.fromkeys(each.tokens for each in hypotheses)}
    with_gaps = [tokens for tokens, own in texts.items() if GAP in own]
    if system.constraints:
        texts = {tokens: as_written(own, system.constraints[number]) for tokens, own in texts.items()}
    if with_gaps:
        for tokens, stored in zip(with_gaps, system.stored_with_unknown(number, source, with_gaps), strict=True):
            if GAP in texts[tokens]:  # and not only in a typed prefix, which is restored by now
                texts[tokens] = fill_gaps(texts[tokens], text, stored, target, target_lang)
    return [Candidate(texts[tokens], score, tokens) for tokens, score in hypotheses]
