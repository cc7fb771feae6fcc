"""Reranking by a model's estimate of each candidate alone."""

from collections.abc import Sequence

from pipeline.nbest import NBestList
from pipeline.scoring.base import Context, ItemScorer
from pipeline.scoring.judges.base import judged, scores_of_pairs
from pipeline.scoring.judges.encoders import COMET_KIWI, CometQeJudge
from pipeline.selection.base import Reranker
from pipeline.settings.base import setting


class KnnScore(Reranker):
    """The unperturbed score, which has no diversity penalty in it either. It costs one forced decoding."""

    name = "knn_score"
    needs_datastore = needs_translation_model = True

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return context.knn_mt_scores(lists)


class ByJudge(Reranker):
    """The scores of the run's judge."""

    name = "judge"
    uses_judge = needs_sources = True

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return judged(context.judge, lists, context)


class CometQe(Reranker):
    """`judge=comet_qe rerank=judge` in short, which leaves the run free to have another judge."""

    name = "comet_qe"
    needs_sources = has_model = True
    comet_qe_model: str = setting(
        COMET_KIWI, "`rerank=comet_qe` uses this model. The default one is gated on the hub.", location=True
    )

    def load(self, context: Context) -> ItemScorer:
        return CometQeJudge(path=self.comet_qe_model).named_by("metrics.comet_qe_model").load(context)

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return scores_of_pairs(self, lists, context)
