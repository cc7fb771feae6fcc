"""The base classes of selectors, which choose a list from a pool, and of rerankers, which reorder one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from pipeline.metrics.base import Context, Scorer
from pipeline.nbest import Candidate, NBestList
from pipeline.settings.base import Count, Natural, setting
from pipeline.settings.components import Component


class Selector(Component):
    """Chooses N candidates from a larger pool: unperturbed beam search's list, then the method's own enlarged one."""

    conf_group = "select"
    counts_repeats: ClassVar[bool] = False
    """Whether its pool keeps a text as often as it was generated."""
    uses_judge: ClassVar[bool] = False
    """Whether it reads its candidates' `judgement`. A judge then scores the whole pool first."""
    enabled: bool = setting(False, "Generate a larger pool, and choose the list from it.")
    pool: Count = setting(3, "The method adds this many times N candidates to the pool.")
    beam: Natural | None = setting(
        None, "The length of unperturbed beam search's list in the pool. By default, N.", added=True
    )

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
