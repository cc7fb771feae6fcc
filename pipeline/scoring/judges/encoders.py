"""Judges that encode the source and the candidate."""

from pipeline.scoring.adequacy import LABSE, load_sentence_encoder
from pipeline.scoring.base import Context, ItemScorer
from pipeline.scoring.judges.base import Judge
from pipeline.settings.base import setting

COMET_KIWI = "Unbabel/wmt22-cometkiwi-da"


class SentenceEncoderJudge(Judge):
    """The cosine of the candidate with its source under a multilingual sentence encoder, by default LaBSE.

    It sees meaning that is lost or added, but hardly grammar, and it likes an untranslated copy best of all.
    """

    name = "sentence_encoder"
    usual_weight = 4.0
    path: str = setting(LABSE, "The judge's model.", location=True)

    def load(self, context: Context) -> ItemScorer:
        return load_sentence_encoder(self.path, self._key, context)


class CometQeJudge(Judge):
    """Reference-free COMET (Rei et al., 2022). The default model is gated. It costs one encoding a candidate."""

    name = "comet_qe"
    usual_weight = 4.0
    path: str = setting(COMET_KIWI, "The judge's model.", location=True)

    def load(self, context: Context) -> ItemScorer:
        from pipeline.scoring.comet_model import CometModel

        return CometModel(self.path, self._key, context.device, with_references=False)
