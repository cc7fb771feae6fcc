"""Minimum Bayes risk (Kumar and Byrne, 2004): a candidate scores its mean utility against pseudo-references."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from pipeline.nbest import NBestList
from pipeline.scoring.base import Context
from pipeline.scoring.bleu import pairwise_bleu, pairwise_chrf
from pipeline.scoring.comet import UsesComet
from pipeline.selection.base import Reranker
from pipeline.settings.base import setting


class Mbr(Reranker):
    """What the utilities share."""

    pseudo_references: Literal["list", "pool"] = setting(
        "list", "MBR compares a candidate with its `list`, or with its `pool`, which needs `keep_pool`."
    )

    def references_of(self, nbest: NBestList) -> list[str]:
        """The texts that stand for the reference."""
        return [candidate.text for candidate in nbest.pool] if self.pseudo_references == "pool" else nbest.texts

    def _mean_utilities(self, nbest: NBestList, pairwise: Callable[[list[str]], np.ndarray]) -> list[float]:
        references = self.references_of(nbest)
        texts = list(dict.fromkeys([*nbest.texts, *references]))
        rows, columns = (list(map(texts.index, side)) for side in (nbest.texts, references))
        return pairwise(texts)[np.ix_(rows, columns)].mean(1).tolist()


class MbrBleu(Mbr):
    """Sentence BLEU as the utility. It costs N² comparisons of n-grams a list."""

    name = "mbr_bleu"

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return [self._mean_utilities(nbest, lambda texts: pairwise_bleu(texts, context.language)) for nbest in lists]


class MbrChrf(Mbr):
    """chrF as the utility. It costs N² comparisons of character n-grams a list."""

    name = "mbr_chrf"

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return [self._mean_utilities(nbest, pairwise_chrf) for nbest in lists]


class MbrComet(UsesComet, Mbr):
    """COMET as the utility (Fernandes et al., 2022). It costs N + 1 encodings a list."""

    name = "mbr_comet"

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        triples = [
            [(nbest.source, text, other) for text in nbest.texts for other in self.references_of(nbest)]
            for nbest in lists
        ]
        utilities = zip(context.model_scores(self, triples), lists, strict=True)
        return [values.reshape(len(nbest.texts), -1).mean(1).tolist() for values, nbest in utilities]
