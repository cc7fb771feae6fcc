"""Reranking by a model's estimate of each candidate alone."""

from collections.abc import Sequence

from pipeline.metrics.base import Context, ItemScorer
from pipeline.nbest import NBestList
from pipeline.selection.base import Reranker
from pipeline.settings.base import setting


class KnnScore(Reranker):
    """The unperturbed score, which has no diversity penalty in it either. It costs one forced decoding."""

    name = "knn_score"
    needs_datastore = needs_translation_model = True

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        return context.knn_mt_scores(lists)


class CometQe(Reranker):
    """Reference-free COMET (Rei et al., 2022). It costs one encoding a candidate."""

    name = "comet_qe"
    needs_sources = has_model = True
    comet_qe_model: str = setting("Unbabel/wmt22-cometkiwi-da", "For `comet_qe`. The default is gated.", location=True)

    def load(self, context: Context) -> ItemScorer:
        from pipeline.metrics.comet_model import CometModel

        return CometModel(self.comet_qe_model, "metrics.comet_qe_model", context.device, with_references=False)

    def scores(self, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
        pairs = [[(nbest.source, text) for text in nbest.texts] for nbest in lists]
        return [values.tolist() for values in context.model_scores(self, pairs)]
