"""PLL, the paper's measure of fluency."""

from collections.abc import Sequence

import numpy as np

from pipeline.models.huggingface.hub import huggingface_folder
from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, ItemScorer, Metric, Scores, mean_over_lists, reference_suffix
from pipeline.scoring.neural import SPECIAL_TOKENS, NeuralScorer, Workload
from pipeline.settings.base import setting


class Pll(NeuralScorer, Metric):
    """The mean of log p(token | all other tokens) under a masked language model (Salazar et al., 2020).

    It costs one pass of that model for each token of each different text.
    """

    name = "pll"
    gpu_precision = "float16"  # docs/metrics.md has the measurement
    columns = {
        "pll_max": Column(
            "PLL max", 2, "The fluency of each list's most fluent candidate. Nearer to 0 is better.", "highest"
        ),
        "pll_min": Column("PLL min", 2, "The fluency of its least fluent candidate.", "highest"),
        "pll_mean": Column(
            "PLL mean", 2, "The fluency of all candidates, as pseudo-log-likelihood per token.", "highest"
        ),
        "pll_reference": Column("PLL reference", 2, "The fluency of the references."),
    }
    pll_model: str = setting(
        "bert-base-multilingual-cased",
        "PLL is measured with this masked language model, a hub id or a folder.",
        location=True,
    )

    def load(self, context: Context) -> ItemScorer:
        from pipeline.scoring.masked_lm import PseudoLogLikelihood

        folder = huggingface_folder(self.pll_model, "metrics.pll_model")
        model = PseudoLogLikelihood(folder, context.device, context.batch_tokens, self.precision_in(context))
        return lambda items: model([text for (text,) in items])

    def operations(self, workload: Workload) -> float:
        size, lengths = self._size(), workload.target_tokens
        return 2.0 * workload.candidates * (lengths * ((lengths + SPECIAL_TOKENS) * size.layers + size.output)).sum()

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        per_list = context.model_scores(self, [[(text,) for text in nbest.texts] for nbest in lists])
        scores = {f"pll_{name}": mean_over_lists(per_list, getattr(np, name)) for name in ("max", "min", "mean")}
        for number, golds in enumerate(context.references):
            per_reference = context.model_scores(self, [[(text,)] for text in golds])
            scores[f"pll_reference{reference_suffix(number)}"] = mean_over_lists(per_reference, np.mean)
        return scores
