"""chrF, which compares characters and so gives credit for a word in another form."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, Metric, Scores, reference_suffix
from pipeline.scoring.bleu import CHRF_ORDERS, chrf, signature_of
from pipeline.scoring.measured import Measured
from pipeline.scoring.ngrams import matches_with_last


class Chrf(Metric):
    """The F2 score of character 1- to 6-grams (Popović, 2015), as sacrebleu's. It costs N comparisons a list."""

    name = "chrf"
    columns = {
        "chrf_at_1": Column("chrF@1", 1, "Like BLEU@1, over sequences of characters instead of words.", "highest"),
        "chrf_at_n": Column("chrF@N", 1, "The chrF of the best candidate in each list.", "highest"),
    }

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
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

    def _signature(self, context: Context) -> str:
        from sacrebleu import CHRF

        return signature_of(CHRF())
