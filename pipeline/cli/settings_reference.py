"""`pknn settings`: every key with its default and meaning, by topic, as Markdown."""

import json

from pipeline.config.schema import Settings
from pipeline.settings.base import Declared

# Each topic's keys and sections, in the order in which a newcomer needs them.
_TOPICS = {
    "The command": "stage method split seed experiment tuned dry_run device",
    "Folders": "output_dir cache_dir data_dir mirror verify_downloads",
    "The model": "model examples",
    "The corpus": "domain",
    "The datastore": "key index retrieval",
    "The neighbours' vote": "knn weighting combiner guard",
    "Perturbations": "perturbation target_dp",
    "The search": "search floor margin",
    "Choosing from a pool": "select keep_pool check judge rerank reranker",
    "New text": "input input_format input_column skip_bad_lines output output_format "
    "format keep_literals split_sentences exact_first",
    "Metrics": "metrics metric score explain",
    "Sweeps and reports": "sweep report mlflow",
    "Rating": "rate labels",
    "Batches, shards and the server": "runtime serve",
}


def settings_reference() -> str:
    """A table for each topic."""
    by_section: dict[str, list[Declared]] = {}
    for entry in Settings.declared():
        by_section.setdefault(entry.key.partition(".")[0], []).extend([entry] if entry.meaning else [])
    parts = []
    for topic, sections in _TOPICS.items():
        entries = (entry for section in sections.split() for entry in by_section[section])
        rows = (_row(entry) for entry in entries)
        parts.append("\n".join([f"## {topic}", "", "| key | default | meaning |", "| --- | --- | --- |", *rows]))
    return "\n\n".join(parts)


def _row(entry: Declared) -> str:
    presets = f" ({', '.join(entry.presets)})" if entry.presets else ""
    return f"| `{entry.key}`{presets} | `{json.dumps(entry.value)}` | {entry.meaning} |"
