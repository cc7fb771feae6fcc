"""Stage `judge`: how well a judge tells good candidates from the others of the same sentence."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.config.schema import Settings
from pipeline.errors import InputError
from pipeline.files.owned import claimed
from pipeline.files.reading import Encoding
from pipeline.nbest import Candidate, NBestList
from pipeline.report.bootstrap import interval, resampling_weights
from pipeline.report.folder import ReportFolder
from pipeline.report.rating.labels import GOOD
from pipeline.report.rating.sheets import Labelled, read_labelled
from pipeline.report.report import table_files
from pipeline.report.tables.notes import on_few
from pipeline.report.tables.table import Table
from pipeline.runs.score_cache import CachedContext
from pipeline.runs.workspace import Workspace
from pipeline.scoring.judges import judged

_FIGURES = {"auroc": ("AUROC", 2), "first_good": ("its first choice is good, %", 0), "good": ("a random one is, %", 0)}
_ANY_ERROR = "any error"


class JudgedSentence(NamedTuple):
    """The labels of one sentence's candidates, and the judge's scores of them."""

    labels: np.ndarray
    scores: np.ndarray


def measure_judge(settings: Settings) -> None:
    """`stage=judge`."""
    by_source: dict[str, list[Labelled]] = {}
    for path in settings.labels:
        for rated in read_labelled(path, Encoding(settings.domain.encoding)):
            by_source.setdefault(rated.source, []).append(rated)
    mixed = (group for group in by_source.values() if len({rated.label == GOOD for rated in group}) == 2)
    groups = list(itertools.islice(mixed, settings.domain.max_test))
    if len(groups) < 2:
        raise InputError(
            f"{settings.labels[0]} has {len(groups)} sentences with both a candidate labelled {GOOD} and one with "
            "another label. A judge is measured within such sentences, so label more."
        )
    lists = [NBestList(group[0].source, [Candidate(rated.candidate) for rated in group]) for group in groups]
    scores = judged(settings.method.judge, lists, CachedContext(Workspace(settings)))
    labels = ([rated.label for rated in group] for group in groups)
    sentences = [JudgedSentence(np.array(given), np.array(found)) for given, found in zip(labels, scores, strict=True)]
    names = ", ".join(path.name for path in settings.labels)
    title = f"judge={settings.method.judge.name}, {'-'.join(settings.domain.languages)}, against {names}"
    table = quality_table(title, sentences, settings.report.resamples).with_notes(on_few(len(sentences)))
    with claimed(settings.output_dir) as folder:
        files = table_files(table, "judge", {}, settings.report.floats)
        ReportFolder(folder, "judge.json").save(files, settings.report)
    print(f"{table.text()}\n\nResults: {settings.output_dir}")


def quality_table(title: str, sentences: Sequence[JudgedSentence], resamples: int) -> Table:
    """A row for all errors together, and one for each kind."""
    kinds = sorted({label for sentence in sentences for label in sentence.labels.tolist()} - {GOOD})
    rows, data = [], []
    for kind in [_ANY_ERROR, *kinds] if len(kinds) > 1 else kinds:
        found = np.array([figures for sentence in sentences if (figures := _within(sentence, kind))])
        samples = resampling_weights(len(found), resamples) @ found / len(found)  # [resamples, figures]
        cells = [kind, str(len(found))]
        facts: dict[str, str | float | None] = {"against": kind, "sentences": len(found)}
        for (key, (_, digits)), value, drawn in zip(_FIGURES.items(), found.mean(0), samples.T, strict=True):
            low, high = interval(drawn)
            cells.append(f"{value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})")
            facts |= {key: float(value), f"{key}_low": low, f"{key}_high": high}
        rows.append(cells)
        data.append(facts)
    notes = [
        "AUROC is the chance that a good candidate outscores another of its sentence. Guessing gives 0.5.",
        f"Means over the sentences that have both kinds, with 95% intervals from {resamples} resamples.",
    ]
    if float(data[0]["auroc_low"] or 0) <= 0.5:
        notes.append("These labels do not show that the judge is better than guessing.")
    return Table(
        title, ["good against", "sentences", *(heading for heading, _ in _FIGURES.values())], rows, data, notes
    )


def _within(sentence: JudgedSentence, kind: str) -> tuple[float, float, float] | None:
    """The figures for the good candidates and those with this kind of error. Ties count half, or are shared."""
    good = sentence.scores[sentence.labels == GOOD]
    wrong = sentence.scores[sentence.labels != GOOD if kind == _ANY_ERROR else sentence.labels == kind]
    if not len(wrong):
        return None
    best = max(good.max(), wrong.max())
    first_good = (good == best).sum() / ((good == best).sum() + (wrong == best).sum())
    return (1 + np.sign(good[:, None] - wrong).mean()) / 2, 100 * first_good, 100 * len(good) / (len(good) + len(wrong))
