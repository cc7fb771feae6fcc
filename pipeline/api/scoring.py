"""Scoring lists that are in memory, as `stage=score` does for files."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from pipeline.api.options import Options, settings_for
from pipeline.config.schema import Settings
from pipeline.errors import InputError
from pipeline.languages import unspaced_language
from pipeline.nbest import Candidate, NBestList
from pipeline.runs.external import refuse_other_test_set, refuse_without_sources, warn_of_lists
from pipeline.runs.score import Result, Scoring
from pipeline.runs.workspace import Workspace
from pipeline.scoring.settings import Metrics
from pipeline.settings.base import flatten
from pipeline.settings.presets import read_preset

Lists = Iterable[NBestList | Iterable[str]]

_SECTIONS = ("metrics", "metric", "judge", "device", "runtime", "cache_dir")
_OF_RUNS = ("metrics.madll", "metrics.sizes", "metrics.companions", "metrics.pseudo_references")


def score(
    lists: Lists,
    references: Iterable[str] | Iterable[Iterable[str]],
    *,
    sources: Iterable[str] | None = None,
    baseline: Lists | None = None,
    knn_mt: Lists | None = None,
    source_lang: str | None = None,
    target_lang: str | None = None,
    options: Options | None = None,
) -> dict[str, float | None]:
    """The metrics of N-best lists, under the keys of `metrics.json`. None stands for an undefined value.

    Each list is an `NBestList` or its texts, best first. `references` has a sentence for each list, or is several such
    lists, as in sacrebleu. `baseline` adds MergedBLEU and `knn_mt` adds DEQ. Numbers and COMET need the sources, which
    an `NBestList` has. `target_lang` chooses BLEU's tokeniser; Chinese and Japanese are recognised without it.

    `options` takes config keys, as in {"metrics.comet": True}. Models' scores are cached, and nothing else is written.
    """
    scored = _nbest_lists(lists, "lists")
    golds = _references(references, len(scored))
    if sources is not None:
        texts = _sentences(sources, "sources", len(scored))
        scored = [replace(nbest, source=source) for nbest, source in zip(scored, texts, strict=True)]
    baselines = {}
    for role, name, given in (("baseline", "baseline", baseline), ("knn", "knn_mt", knn_mt)):
        if given is not None:
            baselines[role] = _nbest_lists(given, name)
            refuse_other_test_set(baselines[role], name, scored, "lists")

    target_lang = target_lang or unspaced_language("\n".join(golds[0][1])) or "en"
    settings = _settings((source_lang, target_lang), options)
    refuse_without_sources(settings, scored, "lists", "Give sources, or NBestLists.")
    warn_of_lists(settings, scored, "lists", golds)
    scoring, result = Scoring(Workspace(settings), [lines for _, lines in golds]), Result("lists", scored)
    scoring.caches_figures = False  # a loop of calls would fill the cache with small files
    scoring.score([result], baselines)
    return {key: None if value is None else float(value) for key, value in result.scores.items()}


def _settings(languages: tuple[str | None, str], options: Options | None) -> Settings:
    """Those of `stage=score metrics=surface`, with the options."""
    given = flatten(dict(options or {}))
    for key in given:
        if key in _OF_RUNS or key.partition(".")[0] not in _SECTIONS:
            raise InputError(f"the option {key} has no effect on pipeline.score. Leave it out.")
    values = read_preset("metrics", given.pop("metrics", "surface")).values
    values = values | {"stage": "score", "score.nbest": "lists", "score.references": "references"}  # never opened
    # No model is loaded, but the demo's preset would choose its small model for PLL.
    return settings_for("demo", languages, "baseline", values | {"metrics.pll_model": Metrics().pll_model} | given)


def _items(given: Any, name: str, wanted: str) -> list[Any]:
    if isinstance(given, str | bytes | PurePath | Mapping | set) or not isinstance(given, Iterable):
        raise InputError(f"{name} is of type {type(given).__name__}. Give {wanted}.")
    return list(given)


def _strings(given: Any, name: str, wanted: str) -> list[str]:
    texts = _items(given, name, wanted)
    for number, text in enumerate(texts):
        if not isinstance(text, str):
            raise InputError(f"{name}[{number}] is of type {type(text).__name__}. Give a string.")
    return texts


def _sentences(given: Any, name: str, count: int, hint: str = "") -> list[str]:
    texts = _strings(given, name, "a list with a sentence for each list")
    if len(texts) != count:
        raise InputError(f"{name} has {len(texts)} sentences, for {count} lists. Give one for each.{hint}")
    return texts


def _nbest_lists(given: Any, name: str) -> list[NBestList]:
    lists = []
    for number, entry in enumerate(_items(given, name, "a list of candidates for each sentence")):
        if not isinstance(entry, NBestList):
            texts = _strings(entry, f"{name}[{number}]", 'a list of candidates, as in [["first", "second"], ...]')
            entry = NBestList("", list(map(Candidate, texts)))
        if not entry.candidates:
            raise InputError(f'{name}[{number}] is empty. Give [""] for a sentence with no translation.')
        lists.append(entry)
    if not lists:
        raise InputError(f"{name} is empty. Give a list of candidates for each sentence.")
    return lists


def _references(given: Any, count: int) -> list[tuple[str, list[str]]]:
    """Each reference's name for messages, and its sentences."""
    entries = _items(given, "references", "a list with a sentence for each list")
    if not entries or isinstance(entries[0], str) or not isinstance(entries[0], Iterable):
        return [("references", _sentences(entries, "references", count))]
    hint = " Several references go in a list each, as in [references_a, references_b]."
    named = ((f"references[{number}]", entry) for number, entry in enumerate(entries))
    return [(name, _sentences(entry, name, count, hint)) for name, entry in named]
