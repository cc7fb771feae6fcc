"""The base classes of selectors, which choose a list from a pool, and of rerankers, which reorder one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from pipeline.nbest import Candidate, NBestList
from pipeline.scoring.base import Context, Scorer
from pipeline.settings.base import Count, Magnitude, Natural, setting
from pipeline.settings.components import Component

_LEAST_BEAM = 3  # for a share of N, so that rank 1 of a very short list is no worse


class Selector(Component):
    """Chooses N candidates from a larger pool: beam search's lists, then the method's own enlarged one."""

    conf_group = "select"
    counts_repeats: ClassVar[bool] = False
    """Whether its pool keeps a text as often as it was generated."""
    uses_judge: ClassVar[bool] = False
    """Whether it reads its candidates' `judgement`. A judge then scores the whole pool first."""
    uses_model_scores: ClassVar[bool] = False
    """Whether it reads their `model_score`."""
    enabled: bool = setting(False, "The method generates a larger pool of candidates, and the list is chosen from it.")
    pool: Count = setting(3, "The method's own search adds this many times N candidates to the pool.", most=1000)
    beam: Natural | None = setting(
        None,
        "Unperturbed beam search adds this many candidates to the pool. By default, `select.beam_share` decides.",
        most=2048,
    )
    beam_share: Magnitude = setting(
        1.0, "Unperturbed beam search adds this times N candidates, unless `select.beam` is set.", most=100
    )
    model_beam: bool = setting(False, "Beam search with the model alone adds as many candidates again.")
    with_judge: Count = setting(
        1, "When a judge takes part, all parts of the pool are this many times as large.", most=100
    )

    def beam_for(self, count: int) -> int:
        """The width of beam search, for lists of this length."""
        if self.beam is not None:
            return self.beam
        return max(math.ceil(self.beam_share * count), _LEAST_BEAM if self.beam_share < 1 else 1)

    def select(self, pool: Sequence[Candidate], count: int, language: str) -> list[Candidate]:
        """At most `count` of the pool, in order. Its scores are unperturbed ones."""
        raise NotImplementedError


class Reranker(Scorer):
    """Reorders finished lists, which adds a row to the report."""

    conf_group = "reranker"

    def scores(self, lists: Sequence[NBestList], context: Context) -> Sequence[Sequence[float]]:
        """A score for each candidate of each list. Higher is better."""
        raise NotImplementedError

    def rerank(self, lists: Sequence[NBestList], context: Context) -> list[NBestList]:
        """The lists with their new scores, highest first. Ties keep their order, and fuzzy matches come last."""
        reranked = []
        for nbest, scores in zip(lists, self.scores(lists, context), strict=True):
            order = sorted(zip(nbest.candidates, map(float, scores), strict=True), key=lambda pair: -pair[1])
            order.sort(key=lambda pair: pair[0].origin == "fuzzy")
            reranked.append(replace(nbest, candidates=[replace(old, score=new) for old, new in order]))
        return reranked
