"""The run's judge as a metric."""

from collections.abc import Sequence

import numpy as np

from pipeline.nbest import NBestList
from pipeline.scoring.base import Column, Context, Metric, Scores, first_and_best, mean_over_lists
from pipeline.scoring.judges.base import judged


class JudgeMetric(Metric):
    """The judge's mean score of rank 1, of each list's best candidate and of all."""

    name = "judge"
    uses_judge = needs_sources = True
    columns = {
        "judge_at_1": Column(
            "Judge@1", 3, "The judge's score of the first candidates. It is no probability.", "highest"
        ),
        "judge_at_n": Column("Judge@N", 3, "The same for the best candidate of each list.", "highest"),
        "judge_mean": Column("Judge mean", 3, "The same for all candidates.", "highest"),
    }

    def measure(self, lists: Sequence[NBestList], context: Context) -> Scores:
        scores = iter(judged(context.judge, [nbest for nbest in lists if nbest.source], context))
        per_list = [np.array(next(scores) if nbest.source else [], float) for nbest in lists]
        return first_and_best("judge", 0, per_list) | {"judge_mean": mean_over_lists(per_list, np.mean)}
