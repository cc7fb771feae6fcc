"""The bootstrap over sentences (Koehn, 2004): its draws, intervals and p-values, and each row's metrics under them."""

import math
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from pipeline.config.migrations import SAME_METRICS_SINCE, remeasured
from pipeline.nbest import NBestList
from pipeline.report.results import Comparison, SystemRow, lists_as_scored
from pipeline.runs.records import RunRecord
from pipeline.runs.run_files import read_references, read_statistics
from pipeline.scoring.base import Context
from pipeline.scoring.lexical import Chrf
from pipeline.scoring.metrics import Measured, reference_suffix
from pipeline.scoring.surface import ListStatistics

Samples = dict[str, np.ndarray]
"""By a metric's key: its value, and then its value in each resample."""
Drawn = dict[tuple[object, ...], Samples]
"""Rows' samples that are known already. A mean over test sets needs each one's again."""
_DRAWS_AT_ONCE = 1024  # DP takes N * N * 4 numbers for each


def resampling_weights(sentences: int, resamples: int) -> np.ndarray:
    """How often each sentence is drawn: [resamples, sentences]. Sharing them between systems pairs the test."""
    return np.random.default_rng(0).multinomial(sentences, np.full(sentences, 1 / sentences), resamples).astype(float)


def whole_and_resampled(sentences: int, resamples: int) -> np.ndarray:
    """`resampling_weights` below a row of ones, so that one pass gives a value and then its resamples."""
    return np.vstack([np.ones(sentences), resampling_weights(sentences, resamples)])


def interval(values: np.ndarray) -> list[float]:
    """The ends of the middle 95%."""
    return np.percentile(values, [2.5, 97.5]).tolist()


def p_value(differences: np.ndarray) -> float:
    """Two-sided: how often the resampled difference is zero or changes sign."""
    differences = differences.round(9)  # equal lists may differ by rounding, always in the same direction
    rarer = min((differences <= 0).sum(), (differences >= 0).sum())
    return min(1.0, 2 * (int(rarer) + 1) / (len(differences) + 1))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p-values, corrected so that the chance of any false finding among them stays below the level (Holm, 1979)."""
    corrected, highest = [0.0] * len(p_values), 0.0
    for rank, place in enumerate(np.argsort(p_values)):
        highest = max(highest, min(1.0, (len(p_values) - rank) * p_values[place]))
        corrected[place] = highest
    return corrected


def resample(
    comparison: Comparison, keys: Collection[str], resamples: int, drawn: Drawn | None = None
) -> dict[str, Samples]:
    """Each row's samples of these metrics, averaged over seeds. Those without statistics by sentence are left out."""
    drawn = {} if drawn is None else drawn
    by_test_set = [_of_test_set(part, keys, resamples, drawn) for part in comparison.parts or [comparison]]
    found = {system.label: _mean([rows[system.label] for rows in by_test_set]) for system in comparison.systems}
    for system in comparison.systems:
        if "deq" in system.bases and system.values("deq") and resamples:
            found[system.label] |= _deq(found[system.label], found[system.bases["deq"]])
    return {label: {key: samples[key] for key in keys if key in samples} for label, samples in found.items()}


def _of_test_set(comparison: Comparison, keys: Collection[str], resamples: int, drawn: Drawn) -> dict[str, Samples]:
    references = read_references(comparison.first)
    used = [number for number in range(len(references)) if any(key.endswith(reference_suffix(number)) for key in keys)]
    resampler = _Resampler(references[: max(used, default=0) + 1], whole_and_resampled(len(references[0]), resamples))
    rows, found = {system.label: system for system in comparison.systems}, {}
    for label, row in rows.items():
        baseline = rows.get(row.bases.get("merged_bleu", ""))
        inputs = (*row.nbest_files, baseline and baseline.nbest_files[0], len(resampler.references), resamples)
        found[label] = drawn[inputs] = drawn.get(inputs) or resampler.samples(row, baseline)
    return found


def _mean(by_test_set: Sequence[Samples]) -> Samples:
    """The mean over test sets. Each one's resamples are rotated, or sets of equal size would share their draws."""
    means = {}
    for key in set.intersection(*map(set, by_test_set)):
        shifted = [np.r_[part[key][0], np.roll(part[key][1:], shift)] for shift, part in enumerate(by_test_set)]
        means[key] = np.mean(shifted, 0)
    return means


class _Resampler:
    """Scores the rows of one test set under the same draws."""

    def __init__(self, references: list[list[str]], weights: np.ndarray) -> None:
        self.references, self.weights = references, weights
        self.baselines: dict[str, ListStatistics] = {}

    def samples(self, system: SystemRow, baseline: SystemRow | None) -> Samples:
        if baseline and baseline.label not in self.baselines:
            lists = lists_as_scored(baseline.nbest_files[0])
            self.baselines[baseline.label] = list_statistics(baseline.records[0], lists, self.references)
        by_seed = [
            self._of_run(system, record, path, self.baselines[baseline.label] if baseline else None)
            for record, path in zip(system.records, system.nbest_files, strict=True)
        ]
        found = {}
        for key, mean in system.means.items():
            seeds = [samples[key] for samples in by_seed if key in samples]
            # An earlier release may have defined it otherwise, and an interval must be that of the value shown.
            if seeds and mean is not None and math.isclose(np.mean(seeds, 0)[0], mean, rel_tol=1e-6, abs_tol=1e-6):
                found[key] = np.mean(seeds, 0)
        return found

    def _of_run(self, system: SystemRow, record: RunRecord, path: Path, baseline: ListStatistics | None) -> Samples:
        lists, seed = lists_as_scored(path), record.parameters.get("seed")
        repeats = [repeat for repeat in system.repeats if repeat.parameters.get("seed") == seed]
        stored = stored_statistics(record, path, lists, self.references, repeats)
        statistics, draws = list_statistics(record, lists, self.references), range(0, len(self.weights), _DRAWS_AT_ONCE)
        parts = [statistics.scores(self.weights[start : start + _DRAWS_AT_ONCE], baseline) for start in draws]
        found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        return found | {key: value.resampled(self.weights) for key, value in stored.items()}


def list_statistics(record: RunRecord, lists: Sequence[NBestList], references: list[list[str]]) -> ListStatistics:
    """The n-gram statistics by sentence, from which DP and the BLEU metrics come. Runs do not store these."""
    texts, size = [nbest.texts for nbest in lists], record.parameters.get("search.beam")
    return ListStatistics(texts, references, record.target_lang, size)


def stored_statistics(
    record: RunRecord,
    path: Path,
    lists: list[NBestList],
    references: list[list[str]],
    repeats: Sequence[RunRecord] = (),
) -> dict[str, Measured]:
    """The other metrics' statistics for the `lists` in `path`. Earlier `repeats` of the run may have measured more."""
    stored: dict[str, Measured] = {}
    for run in repeats or [record]:
        stored |= read_statistics(run, path.name)
    if "chrf_at_1" in record.metrics and "chrf_at_1" not in stored:  # early releases stored no statistics
        chrf = Chrf().measure(lists, Context(record.target_lang, None, 0, references))  # type: ignore[arg-type]
        stored |= {key: value for key, value in chrf.items() if isinstance(value, Measured)}
    return stored | (remeasured(lists, references, record.languages) if record.version < SAME_METRICS_SINCE else {})


def _deq(row: Samples, base: Samples) -> Samples:
    """DEQ in each resample. As a ratio, it has no bounded interval unless the loss of RefBLEU is clearly above 0."""
    if not all({"dp", "ref_bleu"} <= samples.keys() for samples in (row, base)):
        return {}
    loss = base["ref_bleu"] - row["ref_bleu"]
    low, _ = interval(loss[1:])
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"deq": (row["dp"] - base["dp"]) / loss} if low > 0 else {}
