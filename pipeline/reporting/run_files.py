"""Writing a run's results into its folder, before anything else sees them, and reading them back."""

import contextlib
import json
from pathlib import Path

import yaml

from pipeline.errors import InputError
from pipeline.files.nbest_file import format_lists
from pipeline.files.storage import check_format, read_json, write_text
from pipeline.metrics.base import Metric
from pipeline.metrics.bleu import may_lack_orders, signature
from pipeline.metrics.joint import HUMANS
from pipeline.metrics.surface import scores_of_references
from pipeline.reporting.records import (
    BUILD,
    EXPLANATIONS,
    FAILURE,
    METRICS,
    NBEST,
    REFERENCES,
    RUN,
    SIZES,
    RunRecord,
    rerank_file,
)
from pipeline.stages.digests import digest
from pipeline.stages.experiment import Outcome
from pipeline.stages.score import Picks
from pipeline.stages.settings import Settings

_SIZES_FORMAT = 1


def save_failure(record: RunRecord, folder: Path, reason: str) -> None:
    """Write `failed.json`."""
    record.error = reason
    record.write(folder / FAILURE)


def save_outcome(record: RunRecord, settings: Settings, outcome: Outcome) -> None:
    """Write the run's files, and its record last."""
    folder, main = settings.output_dir, outcome.main
    record.description, record.warnings = outcome.description, outcome.warnings
    if main is None:
        record.write(folder / BUILD)
        return
    texts = {
        NBEST: format_lists(main.lists),
        **{rerank_file(name): format_lists(row.lists) for name, row in outcome.reranked.items()},
        "config.yaml": yaml.safe_dump(record.config, sort_keys=False, allow_unicode=True),
    }
    if main.scores:
        texts[METRICS] = json.dumps(main.scores, indent=1) + "\n"
        texts[REFERENCES] = "".join(json.dumps(line) + "\n" for line in zip(*outcome.references, strict=True))
        is_short = may_lack_orders([nbest.texts for nbest in main.lists], record.target_lang)
        record.bleu_signature = signature(record.target_lang, effective_order=is_short)
        record.test_set = digest([[nbest.source for nbest in main.lists], outcome.references])
    if outcome.picks_by_size:
        texts[SIZES] = json.dumps({"format": _SIZES_FORMAT, "picks": outcome.picks_by_size})
    if outcome.explanations:
        texts[EXPLANATIONS] = json.dumps(outcome.explanations, ensure_ascii=False)

    protected = {path.resolve() for path in settings.score.files}
    for name, text in texts.items():
        if (folder / name).resolve() not in protected:
            write_text(folder / name, text)
    # What an earlier run left in this folder must not pass for this one's.
    optional = {METRICS, REFERENCES, EXPLANATIONS, SIZES, FAILURE, *map(rerank_file, _earlier_rerankers(folder))}
    for name in optional - texts.keys():
        if (folder / name).resolve() not in protected:
            (folder / name).unlink(missing_ok=True)

    users = (metric for metric in settings.metric.values() if type(metric) not in Metric.shipped().values())
    record.columns = {key: column._asdict() for metric in users for key, column in metric.columns.items()}
    record.metrics, record.files = main.scores, list(texts)
    record.reranked = {name: row.scores for name, row in outcome.reranked.items()}
    record.companions = {row.name: row.scores for row in outcome.companions}
    if main.scores and len(outcome.references) > 1:
        record.companions[HUMANS] = scores_of_references(outcome.references, record.target_lang)
    record.write(folder / RUN)


def _earlier_rerankers(folder: Path) -> list[str]:
    with contextlib.suppress(OSError, InputError):
        return list(RunRecord.read(folder / RUN).reranked)
    return []


def read_references(record: RunRecord) -> list[list[str]]:
    """One list of sentences per reference."""
    lines = (record.folder / REFERENCES).read_text(encoding="utf-8").split("\n")[:-1]
    return [list(column) for column in zip(*map(json.loads, lines), strict=True)]


def read_picks(record: RunRecord) -> dict[int, Picks]:
    """The rerankers' picks for each of the run's `metrics.sizes`."""
    stored = read_json(record.folder / SIZES)
    check_format(stored["format"], _SIZES_FORMAT, record.folder / SIZES)
    return {int(size): picks for size, picks in stored["picks"].items()}
