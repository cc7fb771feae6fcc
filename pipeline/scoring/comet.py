"""COMET, a learned estimate of translation quality."""

from collections.abc import Sequence

from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, ItemScorer, Metric, Scores, first_and_best
from pipeline.scoring.neural import BERT_LARGE, NeuralScorer
from pipeline.settings.base import setting


class UsesComet(NeuralScorer):
    """A scorer of (source, candidate, reference) triples."""

    needs_sources = True
    usual_size = BERT_LARGE
    comet_model: str = setting("Unbabel/wmt22-comet-da", "COMET uses this model, a hub id or a folder.", location=True)

    def load(self, context: Context) -> ItemScorer:
        from pipeline.scoring.comet_model import CometModel

        model = CometModel(self.comet_model, "metrics.comet_model", context.device, with_references=True)
        return self.in_precision(model, model.model.encoder, context)


class Comet(UsesComet, Metric):
    """COMET (Rei et al., 2022) of rank 1 and of each list's best. It costs one encoding for each different text."""

    name = "comet"
    columns = {
        "comet_at_1": Column("COMET@1", 3, "The first candidates' quality, as a neural model estimates it.", "highest"),
        "comet_at_n": Column("COMET@N", 3, "The same for the best candidate of each list.", "highest"),
    }

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        scores: Scores = {}
        for number, golds in enumerate(context.references):
            triples = [
                [(nbest.source, text, gold) for text in nbest.texts] for nbest, gold in zip(lists, golds, strict=True)
            ]
            scores |= first_and_best("comet", number, context.model_scores(self, triples))
        return scores
