"""A judge's say in selection."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pipeline.nbest import Candidate, NBestList
from pipeline.scoring.base import Context
from pipeline.scoring.judges.base import Judge, judged


def with_judgements(
    judge: Judge, sources: Sequence[str], pools: Sequence[list[Candidate]], context: Context
) -> list[list[Candidate]]:
    """The pools with each candidate's score under the judge."""
    found = judged(judge, list(map(NBestList, sources, pools)), context)
    return [
        [replace(candidate, judgement=score) for candidate, score in zip(pool, scores, strict=True)]
        for pool, scores in zip(pools, found, strict=True)
    ]


def eligible(judge: Judge, pool: list[Candidate]) -> list[Candidate]:
    """The candidates that are within the judge's margin, with their judgements weighted for a selector."""
    margin = math.inf if judge.margin is None else judge.margin
    least = max(candidate.judgement for candidate in pool) - margin
    kept = []
    for candidate in pool:
        if candidate.judgement >= least:
            beyond_the_model = candidate.judgement - judge.overlap * (candidate.model_score or 0.0)
            kept.append(replace(candidate, judgement=judge.weight_in_use * beyond_the_model))
    return kept
