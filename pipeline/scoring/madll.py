"""MADLL, the paper's measure of overcorrection."""

import math
from collections.abc import Sequence

from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, Metric, Scores
from pipeline.scoring.measured import per_sentence


class Madll(Metric):
    """The mean of |LL(reference A) - LL(reference B)| in bits per token (Nishida et al., 2024).

    It needs two references, and costs one forced decoding of them with the method's own distribution.
    """

    name = "madll"
    needs_translation_model = True
    columns = {
        "madll": Column("MADLL", 3, "How unequally two correct translations are scored. Lower is better.", "lowest")
    }

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        if len(context.references) < 2:
            return {}
        return {"madll": per_sentence([abs(a - b) / math.log(2) for a, b in context.reference_log_probs()])}
