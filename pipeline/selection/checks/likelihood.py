"""A candidate must be nearly as likely as the best."""

from collections.abc import Sequence

from pipeline.nbest import Candidate
from pipeline.selection.checks.base import Check, Sentence
from pipeline.settings.base import Magnitude, setting


class LikelihoodCheck(Check):
    """Finds candidates whose unperturbed score is far below the best one's."""

    name = "likelihood"
    compares_scores = True
    margin: Magnitude = setting(1.0, "How far below the best a score may be.")

    def problems(self, sentence: Sentence, pool: Sequence[Candidate]) -> list[list[str]]:
        scores = [candidate.score or 0.0 for candidate in pool]
        least = max(scores) - self.margin
        return [["is far less likely than the best"] if score < least else [] for score in scores]
