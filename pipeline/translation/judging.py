"""A judge's say in selection."""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.judges.base import Judge, judged
from pipeline.metrics.base import Context
from pipeline.nbest import Candidate, NBestList


def judged_pools(judge: Judge, pools: Sequence[NBestList], context: Context) -> list[list[Candidate]]:
    """The pools with their candidates' judgements, and without those that are beyond the judge's margin."""
    kept = []
    for pool, scores in zip(pools, judged(judge, pools, context), strict=True):
        least = min(scores) if judge.margin is None else max(scores) - judge.margin
        within = [
            (candidate, score) for candidate, score in zip(pool.candidates, scores, strict=True) if score >= least
        ]
        kept.append([replace(candidate, judgement=judge.weight_in_use * score) for candidate, score in within])
    return kept
