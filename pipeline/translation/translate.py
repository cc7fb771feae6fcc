"""From texts to N-best lists, under any method. A text is taken apart into blocks, and a block into sentences."""

import functools
from collections.abc import Sequence
from dataclasses import replace

from tqdm import tqdm

from pipeline.decoding.batch import Batch
from pipeline.decoding.knn import Knn
from pipeline.decoding.searches.beam import BeamSearch
from pipeline.models.model import Model
from pipeline.nbest import Candidate, NBestList
from pipeline.text.literals import has_words
from pipeline.text.markup.document import Document
from pipeline.text.markup.projection import stretches_of, with_tags, without_tags
from pipeline.translation.candidates import candidates, with_own_tokens
from pipeline.translation.method import Method
from pipeline.translation.presenting import Sentence, present
from pipeline.translation.splitting import Line, blocks_of, join_lists, split_line
from pipeline.translation.stored import with_stored_first
from pipeline.translation.system import System

_FOR_GLOSSES = Method(knn=Knn(enabled=False), search=BeamSearch(beam=2, max_len_a=2, max_len_b=4), format="text")


def translate(
    system: System,
    method: Method,
    texts: Sequence[str],
    bar: tqdm | None = None,
    prefixes: Sequence[str] | None = None,
) -> list[NBestList]:
    """A list per text, in order. An empty text keeps its place, with empty candidates."""
    prefixes, model = prefixes or [""] * len(texts), system.model
    languages = system.languages
    documents = [
        blocks_of(text, None if prefix else method.text_format) for text, prefix in zip(texts, prefixes, strict=True)
    ]
    blocks = [(block, prefix) for own, prefix in zip(documents, prefixes, strict=True) for block in own.blocks]
    lines = [split_line(*own, languages) if method.split_sentences else Line([own[0]], "", own[1]) for own in blocks]
    wanted = [(part, "" if place else line.prefix) for line in lines for place, part in enumerate(line.sentences)]
    plain = {own: (without_tags(own[0]) if method.text_format else own[0], own[1]) for own in wanted}
    sentences = {own: present(model, method, *own) for own in plain.values()}  # each only once

    def with_stored(lists: list[NBestList], starts: Sequence[str]) -> list[NBestList]:
        return (
            with_stored_first(Batch(model, system.store), method, lists, starts) if method.puts_exact_first else lists
        )

    lists = _translate_sentences(system, method, list(sentences.values()), languages[1], bar)
    found = dict(
        zip(sentences, with_stored(lists, [each.constraint.start for each in sentences.values()]), strict=True)
    )
    tagged = [own for own in plain if plain[own] != own]
    glosses = _glosses(model, [text for text, _ in tagged], languages[1])
    found |= {own: _with_tags(own[0], found[plain[own]], glosses) for own in tagged}
    parts = map(found.__getitem__, wanted)
    lists = [
        _after(model, line.done, join_lists(block, [next(parts) for _ in line.sentences]))
        for (block, _), line in zip(blocks, lines, strict=True)
    ]
    by_block = iter(with_stored(lists, [prefix for _, prefix in blocks]))  # several sentences may be stored as one pair
    lists = [
        _rendered(model, method, *own, [next(by_block) for _ in own[1].blocks])
        for own in zip(texts, documents, strict=True)
    ]
    for number, document in enumerate(documents):
        if document.blocks != [texts[number].strip()] and texts[number] == texts[number].strip():  # and so may markup
            (lists[number],) = with_stored([lists[number]], [prefixes[number]])
    return lists


def _translate_sentences(
    system: System,
    method: Method,
    sentences: Sequence[Sentence],
    language: str,
    bar: tqdm | None = None,
) -> list[NBestList]:
    def translate_batch(numbers: Sequence[int]) -> dict[int, list[Candidate]]:
        lists = candidates(
            Batch(system.model, system.store), method, [sentences[number] for number in numbers], language
        )
        if bar is not None:
            bar.update(len(numbers))
        return dict(zip(numbers, lists, strict=True))

    is_work = has_words if method.text_format else bool
    order = [number for number, each in enumerate(sentences) if is_work(each.text) or (each.text and each.typed)]
    order.sort(key=lambda number: len(sentences[number].tokens))
    if bar is not None:
        bar.total = len(order)  # one text may be a whole document
    found: dict[int, list[Candidate]] = {}
    for lists in system.in_batches(method, order, translate_batch):
        found |= lists
    return [
        NBestList(each.given, found.get(number) or _as_it_is(system.model, method, each.constraint.start + each.given))
        for number, each in enumerate(sentences)
    ]


def _glosses(model: Model, sentences: list[str], language: str) -> dict[str, str]:
    """The bare model's quick translation of each stretch between these sentences' tags."""
    stretches = list(dict.fromkeys(stretch for sentence in sentences for stretch in stretches_of(sentence)))
    presented = [present(model, _FOR_GLOSSES, stretch.strip()) for stretch in stretches]
    lists = _translate_sentences(System(model, ("", language)), _FOR_GLOSSES, presented, language)
    return {stretch: " ".join(nbest.texts) for stretch, nbest in zip(stretches, lists, strict=True)}


def _with_tags(sentence: str, nbest: NBestList, glosses: dict[str, str]) -> NBestList:
    own = [glosses[stretch] for stretch in stretches_of(sentence)]
    return NBestList(sentence, [replace(each, text=with_tags(sentence, each.text, own)) for each in nbest.candidates])


def _as_it_is(model: Model, method: Method, text: str) -> list[Candidate]:
    candidate = with_own_tokens(model, Candidate(text, 0.0)) if text.strip() else Candidate(text, 0.0, (model.eos,))
    return [candidate] * (1 if method.select.enabled else method.search.beam)


def _after(model: Model, done: str, nbest: NBestList) -> NBestList:
    if not done:
        return nbest
    longer = (replace(candidate, text=done + candidate.text) for candidate in nbest.candidates)
    return NBestList(nbest.source, [with_own_tokens(model, candidate) for candidate in longer])


def _rendered(model: Model, method: Method, text: str, document: Document, lists: list[NBestList]) -> NBestList:
    if not lists:
        return NBestList(text, _as_it_is(model, method, text))
    joined = join_lists(text, lists, document.render).candidates
    has_marks = any(document.expanded(block) != block for block in document.blocks)
    return NBestList(text, list(map(functools.partial(with_own_tokens, model), joined)) if has_marks else joined)
