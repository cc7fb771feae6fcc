"""Scores from the overlap of words or characters with a reference: sentence BLEU, chrF and TER."""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.nbest import NBestList
from pipeline.scoring.base import Context, Scorer, Scores
from pipeline.scoring.bleu import CHRF_ORDERS, chrf, matches_with_last, pairwise_bleu, pairwise_chrf, signature_of
from pipeline.scoring.metrics import Column, Measured, Metric, reference_suffix


class NgramScorer(Scorer):
    """A scorer that counts each text's n-grams once, and compares all of a list's texts in one matrix product."""

    has_model = needs_sources = False
    uses_references = "always"

    def pairwise(self, texts: Sequence[str], language: str) -> np.ndarray:
        """Each text's score against each: [hypotheses, references]."""
        raise NotImplementedError

    def score_lists(
        self, lists: Sequence[NBestList], references: Sequence[Sequence[str]] | None, context: Context, **shared: Any
    ) -> list[np.ndarray]:
        scores = []
        for nbest, golds in zip(lists, references or (), strict=True):
            texts = list(dict.fromkeys([*nbest.texts, *golds]))
            rows, columns = (list(map(texts.index, side)) for side in (nbest.texts, golds))
            scores.append(self.pairwise(texts, context.language)[np.ix_(rows, columns)])
        return scores


class SentenceBleu(NgramScorer):
    """Sentence BLEU, with add-one smoothing from bigrams up. Corpus BLEU is among the `Surface` metrics."""

    name = "bleu"

    def pairwise(self, texts: Sequence[str], language: str) -> np.ndarray:
        return pairwise_bleu(texts, language)


class Chrf(NgramScorer):
    """The F2 score of character 1- to 6-grams (Popović, 2015), as sacrebleu's."""

    name = "chrf"
    columns = {
        "chrf_at_1": Column("chrF@1", 1, "Like BLEU@1, over sequences of characters instead of words.", "highest"),
        "chrf_at_n": Column("chrF@N", 1, "The chrF of the best candidate in each list.", "highest"),
    }

    def pairwise(self, texts: Sequence[str], language: str) -> np.ndarray:
        return pairwise_chrf(texts)

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        """Corpus chrF of rank 1, and of each list's best candidate by sentence chrF."""
        scores: Scores = {}
        for number, references in enumerate(context.references):
            chosen = []  # for each sentence, of rank 1 and of the best: matches, n-grams, and the reference's
            for nbest, reference in zip(lists, references, strict=True):
                texts = ["".join(text.split()) for text in (*dict.fromkeys(nbest.texts), reference)]
                matches = matches_with_last(texts, CHRF_ORDERS)[:-1]
                *candidate_totals, gold = (
                    np.array([len(text) for text in texts])[:, None] - np.arange(CHRF_ORDERS)
                ).clip(min=0)
                statistics = np.stack(np.broadcast_arrays(matches, np.array(candidate_totals) * (gold > 0), gold), 1)
                chosen.append(statistics[[0, chrf(*statistics.swapaxes(0, 1)).argmax()]])
            for name, statistics in zip(self.columns, np.stack(chosen, 1), strict=True):
                scores[name + reference_suffix(number)] = Measured.of("chrf", statistics)
        return scores

    def signature(self, context: Context) -> str:
        """sacrebleu's."""
        from sacrebleu import CHRF

        return signature_of(CHRF())


_UNSPACED = ("zh", "ja")  # where, by default, a whole sentence would count as one word


class Ter(Metric):
    """Translation edit rate (Snover et al., 2006), by sacrebleu, of rank 1 and of each list's nearest candidate."""

    name = "ter"
    columns = {
        "ter_at_1": Column(
            "TER@1", 1, "The edits that the first candidates need, per 100 words. Lower is better.", "lowest"
        ),
        "ter_at_n": Column("TER@N", 1, "The same for the candidate of each list that needs the fewest.", "lowest"),
    }

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        scores: Scores = {}
        for number, references in enumerate(context.references):
            edits, words = least_edits([nbest.texts for nbest in lists], references, context.language)
            for name, rank in zip(self.columns, (0, -1), strict=True):
                statistics = np.stack([edits[:, rank], words], 1)
                scores[name + reference_suffix(number)] = Measured.of("edit_rate", statistics)
        return scores

    def signature(self, context: Context) -> str:
        return signature_of(_sacrebleu(context.language))


def least_edits(
    lists: Sequence[Sequence[str]], references: Sequence[str], language: str
) -> tuple[np.ndarray, np.ndarray]:
    """The fewest edits among the candidates up to each rank, [sentences, ranks], and the references' lengths."""
    ter = _sacrebleu(language)
    edits, words = np.zeros((len(lists), max(map(len, lists)))), np.zeros(len(lists))
    for number, (texts, reference) in enumerate(zip(lists, references, strict=True)):
        # sacrebleu tokenises a reference twice
        wanted, fewest = Counter(ter.tokenizer(ter.tokenizer(reference.rstrip())).split()), np.inf
        for rank, text in enumerate(texts):
            written = Counter(ter.tokenizer(text.rstrip()).split())
            # Each word without a partner takes an edit, so the slow search for shifts can be spared for most.
            if max((wanted - written).total(), (written - wanted).total()) < fewest and text not in texts[:rank]:
                fewest = min(fewest, ter.sentence_score(text, [reference]).num_edits)
                edits[number, rank:] = fewest
        words[number] = wanted.total()
    return edits, words


@functools.cache
def _sacrebleu(language: str) -> Any:
    from sacrebleu import TER

    return TER(normalized=language in _UNSPACED, asian_support=language in _UNSPACED)
