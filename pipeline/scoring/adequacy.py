"""Whether candidates keep to the source's topic."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pipeline.models.huggingface.contents import Parts
from pipeline.models.huggingface.hub import huggingface_folder
from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, ItemScorer, Metric, Scores
from pipeline.scoring.metrics import per_sentence
from pipeline.scoring.neural import NeuralScorer
from pipeline.settings.base import setting

if TYPE_CHECKING:
    from pipeline.scoring.sentence_encoder import SentenceEncoder

LABSE = "sentence-transformers/LaBSE"
DRIFT_MARGIN = 0.1  # in cosine
_COPIED = 0.8  # of the words that the reference translates


class Adequacy(NeuralScorer, Metric):
    """The cosine of each candidate with its source under a multilingual sentence encoder (Dale et al., 2023).

    A candidate *drifts* if its cosine is more than 0.1 below the reference's, or if it leaves the source untranslated.
    It costs one encoding a text.
    """

    name = "adequacy"
    needs_sources = True
    columns = {
        "drift": Column(
            "Drift",
            1,
            "The percentage of candidates that change the topic. It misses most errors of meaning.",
            "lowest",
        ),
        "adequacy": Column("Adequacy", 3, "The candidates' likeness in meaning to the source, as a cosine.", "highest"),
    }

    adequacy_model: str = setting(
        LABSE, "Drift is measured with this sentence encoder, a hub id or a folder.", location=True
    )

    def load(self, context: Context) -> ItemScorer:
        encoder = load_sentence_encoder(self.adequacy_model, "metrics.adequacy_model", context)
        return self.in_precision(encoder, encoder.model, context)

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        judged = iter(self.judge(lists, context))
        sums = np.zeros((3, len(lists)))  # of the cosines, of the candidates that drift, and of all
        for number in (number for number, nbest in enumerate(lists) if nbest.source):
            cosines, drifts = next(judged)
            sums[:, number] = cosines.sum(), 100 * drifts.sum(), len(cosines)
        return {"drift": per_sentence(sums[1], sums[2]), "adequacy": per_sentence(sums[0], sums[2])}

    def judge(self, lists: Sequence[NBestList], context: Context) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each list that has a source, each candidate's cosine and whether it drifts."""
        rows = [row for row in zip(lists, context.references[0], strict=True) if row[0].source]
        groups = [[(nbest.source, text) for text in (reference, *nbest.texts)] for nbest, reference in rows]
        judged = []
        for (nbest, reference), cosines in zip(rows, context.model_scores(self, groups), strict=True):
            copies = np.array([is_copy(nbest.source, text, reference) for text in nbest.texts])
            judged.append((cosines[1:], (cosines[1:] < cosines[0] - DRIFT_MARGIN) | copies))
        return judged


def load_sentence_encoder(name: str, key: str, context: Context) -> "SentenceEncoder":
    """The cosines of pairs of texts, under the model that the setting `key` names."""
    from pipeline.scoring.sentence_encoder import SentenceEncoder

    return SentenceEncoder(huggingface_folder(name, key, wanted=Parts(modules=True)), key, context.device)


def is_copy(source: str, translation: str, reference: str) -> bool:
    """Whether a translation keeps nearly all of the source's words that the reference does not keep."""
    in_source, written, expected = (
        set(re.findall(r"[^\W\d_]+", text.lower())) for text in (source, translation, reference)
    )
    return bool(in_source - expected) and len(written & in_source - expected) >= _COPIED * max(
        len(in_source - expected), len(written - in_source)
    )
