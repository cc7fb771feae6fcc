"""The base class of judges."""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

from pydantic import PrivateAttr

from pipeline.errors import InputError
from pipeline.nbest import NBestList
from pipeline.scoring.base import Context, Scorer
from pipeline.settings.base import Magnitude, setting


class Judge(Scorer):
    """Scores a candidate against its source, with no reference. Higher is better, and a score is no probability.

    A subclass writes `load`, which returns a function from a list of (source, candidate) pairs to their scores. The
    same class then serves as a metric, as a reranker and in selection.
    """

    conf_group = "judge"
    affects = "lists"
    has_model = needs_sources = True
    usual_weight: ClassVar[float] = 1.0
    """Its weight by default. In a selector, a log-probability per token has a weight of about 1."""

    weight: Magnitude | None = setting(
        None, "The judge's score has this weight in a selector or a combination. Each judge has a default."
    )
    margin: Magnitude | None = setting(
        None, "Candidates that the judge scores this far below their pool's best are kept out."
    )
    _key: str = PrivateAttr("judge.path")  # where its model is named, for messages

    @property
    def weight_in_use(self) -> float:
        """`weight`, or else the usual one."""
        return self.usual_weight if self.weight is None else self.weight

    @property
    def overlap(self) -> float:
        """The share of a candidate's score under the translating model that selection takes off this judge's."""
        return 0.0

    @property
    def parts(self) -> Sequence["Judge"]:
        """The judges that do its work, without the settings that leave their scores as they are."""
        return [self.model_copy(update={"weight": None, "margin": None})]

    def scores(self, lists: Sequence[NBestList], context: Context) -> Sequence[Sequence[float]]:
        """A score for each candidate of each list. Each different pair is scored once."""
        return scores_of_pairs(self.parts[0], lists, context)

    def named_by(self, key: str) -> Self:
        """A copy whose messages name its model by this key."""
        copy = self.model_copy()
        copy._key = key
        return copy

    def _place_in_memory(self) -> object:
        return super()._place_in_memory(), self._key  # the members of a combination may be of one class


class NoJudge(Judge):
    """The default."""

    name = "none"

    @property
    def parts(self) -> Sequence[Judge]:
        return []


def scores_of_pairs(scorer: Scorer, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
    """Each candidate's score under a model that takes (source, candidate) pairs."""
    pairs = [[(nbest.source, text) for text in nbest.texts] for nbest in lists]
    return [values.tolist() for values in context.model_scores(scorer, pairs)]


def judged(judge: Judge, lists: Sequence[NBestList], context: Context) -> list[list[float]]:
    """`Judge.scores`, checked: a score that is no number would upset every order in silence."""
    if not lists:
        return []
    found = [list(map(float, scores)) for scores in judge.scores(lists, context)]
    if [len(scores) for scores in found] != [len(nbest.candidates) for nbest in lists]:
        raise InputError(f"judge={judge.name} must return one score for each candidate of each list.")
    for nbest, scores in zip(lists, found, strict=True):
        for text, score in zip(nbest.texts, scores, strict=True):
            if not math.isfinite(score):
                raise InputError(
                    f"judge={judge.name} gave {text[:60]!r} the score {score}. It must be a finite number."
                )
    return found
