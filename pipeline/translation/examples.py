"""Few-shot prompts: stored pairs as examples before the source."""

import math
from collections.abc import Sequence

import numpy as np

from pipeline.corpus.texts import Pair
from pipeline.datastore.store import Store
from pipeline.decoding.perturbations.random_examples import RandomExamples
from pipeline.decoding.slots import DRAWING, random_streams
from pipeline.models.model import Model, Tokens
from pipeline.translation.method import Method
from pipeline.translation.presenting import Presented


def prompts_of(model: Model, store: Store, method: Method, sentence: Presented) -> list[Tokens]:
    """The sentence's prompt with the most similar pairs and then, if the method draws examples, the other N - 1."""
    count, perturbation = method.examples or 0, method.perturbation
    if not isinstance(perturbation, RandomExamples):
        return [_prompt(model, sentence, list(store.similar(sentence.text, count).values()))]
    pool = list(store.similar(sentence.text, perturbation.pool_size(count)).values())
    (stream,) = random_streams(method.seed, DRAWING, [sentence.tokens])
    draws = _draws(len(pool), min(count, len(pool)), method.search.beam, stream)
    return [_prompt(model, sentence, [pool[place] for place in draw]) for draw in draws]


def _draws(pool: int, count: int, wanted: int, stream: np.random.Generator) -> list[tuple[int, ...]]:
    """Places in the pool, the first ones first. A draw comes again only when there is no other."""
    draws = [tuple(range(count))]
    while len(draws) < min(wanted, math.comb(pool, count)):
        if (draw := tuple(sorted(stream.choice(pool, count, replace=False).tolist()))) not in draws:
            draws.append(draw)
    return [draws[number % len(draws)] for number in range(wanted)]


def _prompt(model: Model, sentence: Presented, examples: Sequence[Pair]) -> Tokens:
    """The first example, the most similar, stands next to the source. One that does not fit is dropped."""
    tokens, kept = sentence.tokens, list[Pair]()
    for example in examples:
        longer = model.source.encode_after([example, *kept], sentence.shown)
        if len(longer) < model.engine.source_positions:
            tokens, kept = longer, [example, *kept]
    return tokens
