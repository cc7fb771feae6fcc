"""BERTScore, through its own library."""

from collections.abc import Sequence

from pipeline.errors import import_extra
from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, ItemScorer, Metric, Scores, first_and_best
from pipeline.scoring.neural import EncoderSize, NeuralScorer
from pipeline.settings.base import Natural, UserPath, setting


class BertScore(NeuralScorer, Metric):
    """F1 over matched token embeddings, with idf weights (Zhang et al., 2020). It costs one encoding a text."""

    name = "bertscore"
    usual_size = EncoderSize(214_000_000)  # 17 layers of roberta-large
    columns = {
        "bertscore_at_1": Column(
            "BERTScore@1", 3, "How close the first candidates' embeddings are to the references'.", "highest"
        ),
        "bertscore_at_n": Column("BERTScore@N", 3, "The same for the best candidate of each list.", "highest"),
    }
    version = 2
    bertscore_model: str | None = setting(
        None,
        "BERTScore uses this model, a hub id or a folder. By default it is bert-score's for the language.",
        location=True,
    )
    bertscore_layer: Natural | None = setting(
        None, "BERTScore compares this layer. By default it is bert-score's choice for the model."
    )
    bertscore_rescale: bool = setting(True, "BERTScore is rescaled so that unrelated sentences score 0.")
    bertscore_baseline: UserPath | None = setting(
        None, "Rescaling uses this table, for a model that bert-score has none for.", location=True
    )

    def load(self, context: Context) -> ItemScorer:
        import_extra("bert_score", "bertscore")
        from pipeline.scoring.bertscore_model import BertScoreModel

        name, layer, baseline = self.bertscore_model, self.bertscore_layer, self.bertscore_baseline
        model = BertScoreModel(name, layer, self.bertscore_rescale, baseline, context.language, context.device)
        return self.in_precision(model, model.scorer._model, context)

    def _signature(self, context: Context) -> str:
        model = self.bertscore_model or f"bert-score's model for {context.language}"
        layer = "" if self.bertscore_layer is None else f", layer {self.bertscore_layer}"
        return f"{model}{layer}, idf, {'rescaled' if self.bertscore_rescale else 'not rescaled'}"

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        scores: Scores = {}
        for number, golds in enumerate(context.references):
            pairs = [[(text, gold) for text in nbest.texts] for nbest, gold in zip(lists, golds, strict=True)]
            scores |= first_and_best("bertscore", number, context.model_scores(self, pairs, references=golds))
        return scores
