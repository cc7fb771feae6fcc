"""The figures of earlier releases' runs, as they are defined today. The stored files stay as they are."""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.files.nbest_file import read_lists
from pipeline.languages import language_code
from pipeline.nbest import NBestList
from pipeline.runs.records import RunRecord, companion_file, rerank_file
from pipeline.runs.run_files import read_references
from pipeline.scoring.base import Scores
from pipeline.scoring.metrics import Measured
from pipeline.scoring.surface import deq, wrong_numbers

# Before it, Numbers was a share of the candidates that have a number, and DEQ had a value where RefBLEU rose.
_VERSION = 5


def with_current_metrics(record: RunRecord) -> RunRecord:
    """A scored run's record."""
    if record.version >= _VERSION:
        return record
    knn_mt = record.companions.get("plain knn") or record.companions.get("knn")

    def current(scores: Scores, file: str | None) -> Scores:
        if "wrong_numbers" in scores:
            lists = [nbest.without_fuzzy() for nbest in read_lists(record.folder / file)] if file else []
            scores = scores | {"wrong_numbers": None} | (remeasured(record, lists) if lists else {})
        return scores | deq(scores, knn_mt) if knn_mt and "deq" in scores else scores

    files = {base["row"]: companion_file(role) for role, base in record.bases.items()}
    return replace(
        record,
        metrics=current(record.metrics, record.lists),
        reranked={name: current(scores, rerank_file(name)) for name, scores in record.reranked.items()},
        companions={row: current(scores, files.get(row)) for row, scores in record.companions.items()},
    )


def remeasured(record: RunRecord, lists: Sequence[NBestList]) -> dict[str, Measured]:
    """What replaces a run's stored statistics for some of its lists."""
    if record.version >= _VERSION:
        return {}
    languages = language_code(record.config["domain"]["source_lang"] or ""), record.target_lang
    found = wrong_numbers(lists, read_references(record), languages)
    return {key: value for key, value in found.items() if isinstance(value, Measured)}
