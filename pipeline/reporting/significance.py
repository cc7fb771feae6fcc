"""Bootstrap intervals over sentences, and paired tests (Koehn, 2004)."""

import numpy as np

from pipeline.files.nbest_file import read_lists
from pipeline.metrics.surface import ListStatistics
from pipeline.reporting import columns
from pipeline.reporting.results import Comparison, System
from pipeline.reporting.run_files import read_references
from pipeline.reporting.tables import Table

_KEYS = ("dp", "bleu_at_1", "bleu_at_n", "med_bleu")

Resampled = dict[str, dict[str, np.ndarray]]
"""By a row's label and a metric's key, its value in each resample."""


def resampling_weights(sentences: int, resamples: int) -> np.ndarray:
    """How often each sentence is drawn: [resamples, sentences]. Sharing them between systems pairs the test."""
    return np.random.default_rng(0).multinomial(sentences, np.full(sentences, 1 / sentences), resamples).astype(float)


def whole_and_resampled(sentences: int, resamples: int) -> np.ndarray:
    """The same with a first row of ones, so that one pass gives a figure and then its resamples."""
    return np.vstack([np.ones(sentences), resampling_weights(sentences, resamples)])


def p_value(differences: np.ndarray) -> float:
    """Two-sided: how often the resampled difference is zero or changes sign."""
    rarer = min((differences <= 0).sum(), (differences >= 0).sum())
    return min(1.0, 2 * (int(rarer) + 1) / (len(differences) + 1))


def shown_p(p: float) -> str:
    """As a table has it, and never as 0."""
    return "p<0.001" if p < 0.001 else f"p={p:.3f}"


def resample(comparison: Comparison, resamples: int) -> Resampled:
    """Every row under the same draws of the sentences, averaged over its seeds."""
    references = read_references(comparison.first)[:1]
    weights = resampling_weights(len(references[0]), resamples)
    return {system.label: _resample(system, references, weights) for system in comparison.systems}


def interval(values: np.ndarray) -> list[float]:
    """The ends of the middle 95%."""
    return np.percentile(values, [2.5, 97.5]).tolist()


def significance_table(comparison: Comparison, resampled: Resampled, against: str) -> Table:
    """Each row's intervals, and its difference from the row labelled `against`."""
    means = {system.label: system.means for system in comparison.systems}
    base = against if against in resampled else next(iter(resampled))
    keys = [key for key in _KEYS if all(key in scores for scores in resampled.values())]

    rows, data = [], []
    for label, scores in resampled.items():
        cells = [label]
        facts: dict[str, str | float | None] = {"method": label}
        for key in keys:
            value = means[label][key] or 0.0
            low, high = interval(scores[key])
            gain, p = value - (means[base][key] or 0.0), p_value(scores[key] - resampled[base][key])
            cells += [
                f"{value:.1f} ({low:.1f} to {high:.1f})",
                "-" if label == base else f"{gain:+z.1f} ({shown_p(p)})",
            ]
            facts |= {key: value, f"{key}_low": low, f"{key}_high": high, f"{key}_gain": gain, f"{key}_p": p}
        rows.append(cells)
        data.append(facts)
    header = ["method", *(title for key in keys for title in (columns.column(key).heading, "difference"))]
    notes = [
        f"95% intervals from {len(resampled[base]['bleu_at_1'])} resamples of the sentences, averaged over seeds. "
        f"Differences are paired against {base}, and not corrected for the number of tests."
    ]
    if base != against:
        notes.append(f"There is no row {against}; report.against chooses another.")
    return Table(f"{comparison.name}: intervals and paired tests", header, rows, data, notes)


def _resample(system: System, references: list[list[str]], weights: np.ndarray) -> dict[str, np.ndarray]:
    record = system.records[0]
    by_seed = [
        ListStatistics(
            [nbest.without_fuzzy().texts for nbest in read_lists(path)],
            references,
            record.target_lang,
            record.parameters.get("search.beam"),
        ).scores(weights)
        for path in system.nbest_files
    ]
    return {key: np.mean([scores[key] for scores in by_seed], 0) for key in _KEYS if key in by_seed[0]}
