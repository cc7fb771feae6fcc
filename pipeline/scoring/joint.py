"""BLEU against several references at once, as sacrebleu computes it, for every candidate of every list."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pipeline.scoring.bleu import ORDERS, tokenizer

HUMANS = "references"
"""The name of the row in which the references are scored as a list."""


def joint_statistics(lists: Sequence[Sequence[str]], references: Sequence[Sequence[str]], language: str) -> np.ndarray:
    """BLEU's statistics: [sentences, ranks, references + 1, 9]. All lists are equally long.

    Column r leaves reference r out, and the last column takes all.
    """
    used = ~np.eye(len(references) + 1, len(references), dtype=bool)  # [columns, references]
    rows = zip(lists, *references, strict=True)
    return np.stack([_statistics(texts, golds, used, language) for texts, *golds in rows])


def _statistics(texts: Sequence[str], golds: Sequence[str], used: np.ndarray, language: str) -> np.ndarray:
    """Matches and n-grams by order, then the closest reference's length: [texts, columns, 9]."""
    tokens = [tokenizer(language)(text) for text in (*texts, *golds)]
    lengths, count = np.array([len(words) for words in tokens]), len(texts)
    found = np.zeros((count, len(used), 2 * ORDERS + 1), np.int64)
    for order in range(ORDERS):
        counters = [Counter(zip(*(words[start:] for start in range(order + 1)), strict=False)) for words in tokens]
        known = list(set().union(*counters[count:]))
        counts = np.array([[counter.get(ngram, 0) for ngram in known] for counter in counters], np.int64)
        allowed = (counts[None, count:] * used[:, :, None]).max(1)  # [columns, n-grams]
        found[:, :, order] = np.minimum(counts[:count, None], allowed).sum(2)
        found[:, :, ORDERS + order] = (lengths[:count, None] - order).clip(min=0)
    gaps = np.abs(lengths[:count, None] - lengths[count:] - 0.25)  # of two equally close ones, the shorter counts
    found[:, :, -1] = lengths[count:][np.where(used, gaps[:, None], np.inf).argmin(2)]
    return found
