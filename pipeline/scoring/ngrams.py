"""N-gram statistics, counted once per text and compared by matrix product."""

import itertools
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from pipeline.turns import give_way


def _numbered_ngrams(texts: Sequence[Sequence[Hashable]], orders: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For n = 1, 2, ...: a number for each n-gram, the same for equal ones, and the text that it is in."""
    flat = list(itertools.chain.from_iterable(texts))
    numbers = {token: number for number, token in enumerate(dict.fromkeys(flat))}
    tokens = np.fromiter(map(numbers.__getitem__, flat), np.int64, len(flat))
    owners = np.repeat(np.arange(len(texts)), [len(text) for text in texts])
    ngrams = tokens
    yield ngrams, owners
    for extra in range(1, orders):
        ngrams = np.unique(ngrams[:-1] * len(numbers) + tokens[extra:], return_inverse=True)[1]
        inside = owners[:-extra] == owners[extra:]
        yield ngrams[inside], owners[extra:][inside]


def clipped_matches(texts: Sequence[Sequence[Hashable]], orders: int) -> np.ndarray:
    """How many n-grams each two texts share: [texts, texts, orders]. The diagonal has each text's total."""
    matches = np.zeros((len(texts), len(texts), orders), dtype=np.int32)
    for order, (ngrams, owners) in enumerate(_numbered_ngrams(texts, orders)):
        kinds = int(ngrams.max(initial=0)) + 1
        counts = np.bincount(owners * kinds + ngrams, minlength=len(texts) * kinds).reshape(len(texts), kinds)
        # min(a, b) is the number of levels that both a and b reach.
        for level in range(counts.max()):
            give_way()
            counts = counts[:, counts.max(0) > level] if level else counts
            reached = (counts > level).astype(np.float32)
            matches[:, :, order] += (reached @ reached.T).astype(np.int32)
    return matches


def matches_with_last(texts: Sequence[Sequence[Hashable]], orders: int) -> np.ndarray:
    """How many n-grams each text shares with the last: [texts, orders]."""
    matches = np.zeros((len(texts), orders), dtype=np.int64)
    for order, (ngrams, owners) in enumerate(_numbered_ngrams(texts, orders)):
        kinds = int(ngrams.max(initial=0)) + 1
        counts = np.bincount(owners * kinds + ngrams, minlength=len(texts) * kinds).reshape(len(texts), kinds)
        matches[:, order] = np.minimum(counts, counts[-1]).sum(1)
    return matches


def count_distinct(texts: Sequence[Sequence[Hashable]], orders: int) -> list[int]:
    """The number of different n-grams in all the texts, for n = 1 to `orders`."""
    return [int(np.count_nonzero(np.bincount(ngrams))) for ngrams, _ in _numbered_ngrams(texts, orders)]
