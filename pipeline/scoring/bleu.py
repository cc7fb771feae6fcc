"""BLEU and chrF over arrays of sufficient statistics. They equal sacrebleu's, whose tokenisers they use."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pipeline.errors import InputError
from pipeline.scoring.ngrams import clipped_matches

ORDERS = 4
CHRF_ORDERS, _CHRF_BETA = 6, 2


@functools.cache
def _sacrebleu(language: str) -> Any:
    from sacrebleu import BLEU

    try:
        return BLEU(trg_lang=language, smooth_method="none")
    except RuntimeError as error:
        raise InputError(f"BLEU for {language} needs MeCab: pip install 'sacrebleu[{language}]'") from error


def signature(language: str, effective_order: bool = False) -> str:
    """sacrebleu's statement of how corpus BLEU is computed for this language."""
    metric = _sacrebleu(language)
    metric.effective_order = effective_order
    return signature_of(metric)


def signature_of(metric: Any) -> str:
    """That of any of sacrebleu's metrics, against one reference at a time."""
    metric.num_refs = 1
    return str(metric.get_signature())


def may_lack_orders(lists: Sequence[Sequence[str]], language: str) -> bool:
    """Whether a corpus of one candidate from each list can be without any 4-gram."""
    return all(any(len(tokenizer(language)(text)) < ORDERS for text in texts) for texts in lists)


@functools.cache
def tokenizer(language: str) -> Callable[[str], list[str]]:
    """sacrebleu's tokeniser for this language."""
    tokenize = _sacrebleu(language).tokenizer

    def whole(text: str) -> list[str]:
        return tokenize(text.rstrip()).split()

    if tokenize.signature() != "13a":
        return whole
    word_tokens = functools.lru_cache(1 << 17)(whole)

    def word_by_word(text: str) -> list[str]:
        # 13a looks across white space only to join hyphenated lines, and a list's candidates share most words.
        return whole(text) if "\n" in text else [token for word in text.split() for token in word_tokens(word)]

    return word_by_word


def bleu(matches: np.ndarray, totals: np.ndarray, reference_length: np.ndarray, sentence: bool = False) -> np.ndarray:
    """On 0-100, from [..., 4] matches and totals. Sentence BLEU adds 1 to both from bigrams up.

    An order of which the text has no n-gram is left out, as its precision would be 0 / 0.
    """
    length = totals[..., 0]
    if sentence:
        smoothing = np.array([0, 1, 1, 1])
        matches, totals = matches + smoothing, totals + smoothing
    with np.errstate(divide="ignore", invalid="ignore"):
        exists = totals > 0
        precision = np.exp(np.log(np.where(exists, 100.0 * matches / totals, 1)).sum(-1) / exists.sum(-1))
        brevity = np.exp(np.minimum(0, 1 - reference_length / length))
        return np.where(length > 0, brevity * precision, 0.0)


def ngram_totals(matches: np.ndarray) -> np.ndarray:
    """[..., texts, texts, orders] to each text's n-gram counts, [..., texts, orders]."""
    return np.einsum("...iio->...io", matches)


def pairwise_bleu(texts: Sequence[str], language: str) -> np.ndarray:
    """Sentence BLEU: [hypothesis, reference]."""
    matches = clipped_matches([tokenizer(language)(text) for text in texts], ORDERS)
    totals = ngram_totals(matches)
    return bleu(matches, totals[:, None], totals[None, :, 0], sentence=True)


def pairwise_chrf(texts: Sequence[str]) -> np.ndarray:
    """Sentence chrF: [hypothesis, reference]."""
    matches = clipped_matches(["".join(text.split()) for text in texts], CHRF_ORDERS)
    totals = ngram_totals(matches)
    return chrf(matches, totals[:, None], totals[None, :])


def chrf(matches: np.ndarray, totals: np.ndarray, reference_totals: np.ndarray) -> np.ndarray:
    """On 0-100, from [..., 6] counts of character n-grams."""
    orders = ((totals > 0) & (reference_totals > 0)).sum(-1).clip(min=1)
    precision, recall = (
        (matches / side_totals.clip(min=1)).sum(-1) / orders for side_totals in (totals, reference_totals)
    )
    weight = _CHRF_BETA**2
    return 100 * (1 + weight) * precision * recall / (weight * precision + recall).clip(min=1e-16)
