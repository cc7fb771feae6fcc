"""What a run prints when it ends."""

import re
from collections import Counter

from pipeline.config.schema import Settings
from pipeline.report import columns
from pipeline.report.matching import deq_base
from pipeline.report.tables.notes import on_handling
from pipeline.report.tables.table import score_table
from pipeline.report.tuned import on_tuning
from pipeline.runs.experiment import Outcome
from pipeline.runs.records import RunRecord
from pipeline.scoring.bleu import HUMANS

_SAMPLE_CANDIDATES, _SAMPLE_WORDS = 5, 6
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def summary(settings: Settings, record: RunRecord, outcome: Outcome) -> str:
    """The scores, one sentence's lists, and where the files are."""
    if outcome.main is None:
        lines = [*outcome.how_read, f"stage={settings.stage.name} is done: {outcome.artifact}"]
        return "\n".join(_CONTROL.sub(" ", line) for line in lines)
    parts = []
    if outcome.main.scores:
        means = {result.name: result.scores for result in outcome.results}
        means |= {HUMANS: record.companions[HUMANS]} if HUMANS in record.companions else {}
        shown = columns.present((*columns.MAIN, "madll", *columns.LEARNED), means.values(), record.columns)
        notes = [f"{column.heading:<8}{column.meaning}" for key, column in shown.items() if key in columns.EXPLAINED]
        base = record.bases.get("knn", {}).get("row", record.method)
        notes += [f"{'DEQ':<8}Is measured against the row {base}: {deq_base(record)}."] if "deq" in shown else []
        notes += columns.pll_notes([record.parameters], shown)
        notes += on_handling([record], len(outcome.main.lists))
        runs = {base["row"]: [record.companion(role)] for role, base in record.bases.items()}
        runs |= {result.name: [record] for result in (outcome.main, *outcome.reranked.values())}
        notes += on_tuning({"": runs}, {})
        parts.append(score_table("", shown, means, {}, ["", *notes]).text())
    return "\n\n".join([*parts, _sample(outcome), f"Results: {settings.output_dir}"])


def _sample(outcome: Outcome) -> str:
    """The method's list beside that of plain kNN-MT or the baseline, for the first sentence of some length."""
    assert outcome.main is not None
    lists = outcome.main.lists
    number = next((number for number, nbest in enumerate(lists) if len(nbest.texts[0].split()) >= _SAMPLE_WORDS), 0)
    lines = [
        f"source     {lists[number].source}",
        *(f"reference  {references[number]}" for references in outcome.references),
    ]
    baselines = [baseline.result for baseline in outcome.companions.values()]
    for result in (*baselines[-1:], outcome.main):
        counts = Counter(result.lists[number].without_fuzzy().texts)
        lines += ["", f"{result.name}: {len(counts)} different texts among {counts.total()} candidates"]
        for rank, (text, count) in enumerate(list(counts.items())[:_SAMPLE_CANDIDATES], 1):
            lines.append(f"{rank:>9}  {text}" + (f"  ({count} times)" if count > 1 else ""))
    return "\n".join(_CONTROL.sub(" ", line) for line in lines)  # text must not steer the terminal
