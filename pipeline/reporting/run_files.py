"""Writing a run's results into its folder, before anything else sees them, and reading them back."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from pipeline.errors import InputError
from pipeline.files.nbest_file import format_lists
from pipeline.files.storage import GrowingFile, check_format, read_json, write_bytes, write_text
from pipeline.metrics.base import Metric, Scores
from pipeline.metrics.bleu import may_lack_orders, signature
from pipeline.metrics.joint import HUMANS
from pipeline.metrics.measured import Measured
from pipeline.metrics.surface import scores_of_references
from pipeline.reporting.records import (
    BUILD,
    CONFIG,
    EXPLANATIONS,
    FAILURE,
    METRICS,
    NBEST,
    REFERENCES,
    RUN,
    SIZES,
    STATISTICS,
    RunRecord,
    companion_file,
    rerank_file,
)
from pipeline.settings.fitted_weights import SUFFIX
from pipeline.stages.digests import digest
from pipeline.stages.experiment import Outcome
from pipeline.stages.score import Picks
from pipeline.stages.settings import Settings

_SIZES_FORMAT = _STATISTICS_FORMAT = 1


def save_failure(record: RunRecord, folder: Path, reason: str) -> None:
    """Write `failed.json`."""
    record.error = reason
    record.write(folder / FAILURE)


def save_outcome(
    record: RunRecord, settings: Settings, outcome: Outcome, streamed: Mapping[str, GrowingFile] | None = None
) -> None:
    """Write the run's files, and its record last. `streamed` has the lists that the outcome has not kept."""
    folder, main = settings.output_dir, outcome.main
    record.description, record.warnings = outcome.description, outcome.warnings
    if main is None:
        record.write(folder / BUILD)
        return
    results = {NBEST: main} | {rerank_file(name): result for name, result in outcome.reranked.items()}
    results |= {companion_file(role): companion.result for role, companion in outcome.companions.items()}
    texts = {name: format_lists(result.lists) for name, result in results.items()}
    texts[CONFIG] = yaml.safe_dump(record.config, sort_keys=False, allow_unicode=True)
    if main.scores:
        statistics = {name: _statistics_of(result.scores) for name, result in results.items()}
        texts[STATISTICS] = json.dumps({"format": _STATISTICS_FORMAT, "lists": statistics}, separators=(",", ":"))
        texts[METRICS] = json.dumps(main.scores, indent=1) + "\n"
        texts[REFERENCES] = "".join(json.dumps(line) + "\n" for line in zip(*outcome.references, strict=True))
        is_short = may_lack_orders([nbest.texts for nbest in main.lists], record.target_lang)
        record.bleu_signature = signature(record.target_lang, effective_order=is_short)
        record.test_set = digest([[nbest.source for nbest in main.lists], outcome.references])
    if outcome.picks_by_size:
        texts[SIZES] = json.dumps({"format": _SIZES_FORMAT, "picks": outcome.picks_by_size})
    if outcome.explanations:
        texts[EXPLANATIONS] = json.dumps(outcome.explanations, ensure_ascii=False)

    inputs = (entry.value for entry in settings.method.described() if isinstance(entry.value, Path))
    protected = {path.resolve() for path in (*settings.score.files, *inputs)}
    for name, text in texts.items():
        if streamed and name in streamed:
            streamed[name].finish()
        elif (folder / name).resolve() not in protected:
            write_text(folder / name, text)
    for name, path in outcome.weight_files.items():
        write_bytes(folder / name, path.read_bytes())
    # What an earlier run left in this folder must not pass for this one's.
    optional = {METRICS, REFERENCES, EXPLANATIONS, SIZES, STATISTICS, FAILURE, *_earlier_files(folder)}
    for name in optional - texts.keys() - outcome.weight_files.keys():
        if (folder / name).resolve() not in protected:
            (folder / name).unlink(missing_ok=True)

    users = (metric for metric in settings.metric.values() if type(metric) not in Metric.shipped().values())
    record.columns = {key: column._asdict() for metric in users for key, column in metric.columns.items()}
    record.metrics, record.signatures, record.files = (
        _plain(main.scores),
        main.signatures,
        [*texts, *outcome.weight_files],
    )
    record.reranked = {name: _plain(result.scores) for name, result in outcome.reranked.items()}
    for role, (result, description) in outcome.companions.items():
        record.companions[result.name] = _plain(result.scores)
        record.bases[role] = {"row": result.name, "description": description}
    if main.scores and len(outcome.references) > 1:
        record.companions[HUMANS] = scores_of_references(outcome.references, record.target_lang)
    record.write(folder / RUN)


def _statistics_of(scores: Scores) -> dict[str, Any]:
    return {key: value.as_data() for key, value in scores.items() if isinstance(value, Measured)}


def _plain(scores: Scores) -> Scores:
    return {key: None if value is None else float(value) for key, value in scores.items()}


def _earlier_files(folder: Path) -> list[str]:
    with contextlib.suppress(OSError, InputError):
        earlier = RunRecord.read(folder / RUN)
        weights = (Path(name).name for name in earlier.files if name.endswith(SUFFIX))
        return [*map(rerank_file, earlier.reranked), *map(companion_file, earlier.bases), *weights]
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


def read_statistics(record: RunRecord, lists: str) -> dict[str, Measured]:
    """The values that have statistics by sentence, for one of the run's files of lists. Early releases kept none."""
    if not (path := record.folder / STATISTICS).exists():
        return {}
    try:
        stored = read_json(path)
        check_format(stored["format"], _STATISTICS_FORMAT, path)
        return {key: Measured.of(**entry) for key, entry in stored["lists"].get(lists, {}).items()}
    except (ValueError, KeyError, TypeError, IndexError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Delete it, or repeat that run.") from error
